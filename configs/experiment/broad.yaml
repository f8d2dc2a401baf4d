# @package _global_
# The preset `attitude`: eqf-train experiment=broad data.root=FOLDER
defaults:
  - attitude
  - override /data: broad

trainer: {max_epochs: 15}
patience: null

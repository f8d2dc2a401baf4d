# @package _global_
# The preset `attitude`: eqf-train experiment=broad data.root=FOLDER
defaults:
  - attitude
  - override /data: broad

trainer: {max_epochs: 15}
monitor: null   # two validation trials are too few to choose by, and 22 parameters do not overfit
patience: null

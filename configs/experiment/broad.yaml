# @package _global_
# The preset `attitude_handheld`: eqf-train experiment=broad data.root=FOLDER
defaults:
  - attitude
  - override /data: broad

trainer: {max_epochs: 15}
monitor: null   # the validation trials are too few to choose by, and 21 parameters do not overfit
patience: null

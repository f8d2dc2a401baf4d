# @package _global_
# The preset, tuned to your sensor and motion: eqf-train experiment=attitude_finetune data.root=LOG.csv
defaults:
  - attitude
  - override /data: csv

init: attitude
init_rate: 1.0
trainer: {max_epochs: 15}

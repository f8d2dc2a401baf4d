# @package _global_
# The preset, tuned to a log with no ground truth: eqf-train experiment=navigation_finetune data.root=LOG
defaults:
  - override /system: navigation
  - override /filter: navigation
  - override /loss: drift
  - override /data: journey

init: navigation
init_rate: 1.0
data:
  repeats: 2
optimiser: {lr: 0.15, weight_decay: 0.005}
trainer: {max_epochs: 10}
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

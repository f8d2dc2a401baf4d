# @package _global_
# The preset, tuned to a log with no ground truth: eqf-train experiment=navigation_finetune data.root=LOG
defaults:
  - override /system: navigation
  - override /filter: navigation
  - override /loss: drift
  - override /data: journey

init: navigation
init_rate: 1.0
loss:
  outages: {first: 20.0}
data:   # a step is one window with eight sets of outages, so a long log takes no longer than a short one
  window: 300.0
  batch_size: 1
  split: {validation: 0.05, test: 0.2}
optimiser: {lr: 0.12, weight_decay: 0.004}
trainer: {max_epochs: 14, limit_train_batches: 4}
monitor: null   # one log has too few outages to choose an epoch by
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

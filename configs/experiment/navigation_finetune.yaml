# @package _global_
# The preset, fitted to a log with no ground truth: eqf-train experiment=navigation_finetune data.root=LOG
defaults:
  - override /system: navigation
  - override /filter: navigation
  - override /loss: drift
  - override /data: journey

init: navigation
init_rate: 1.0
fit: true   # in max_epochs × limit_train_batches steps; the loss's outages are for the closing table
loss:
  outages: {first: 20.0}
data:
  prepare: {rate: 1000.0}   # the fit thins the log itself
  window: 300.0
  batch_size: 1
  split: {validation: 0.05, test: 0.2}
optimiser: {lr: 0.2, weight_decay: 0.004}
trainer: {max_epochs: 6, limit_train_batches: 4}
monitor: null   # one log has too few outages to choose an epoch by
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

# @package _global_
# The preset `navigation`: eqf-train experiment=navigation data.recordings.root=FOLDER
defaults:
  - override /system: navigation
  - override /filter: navigation
  - override /loss: drift
  - override /data: journeys

loss:
  outages: {period: 60.0, runs: 1}
freeze: [system.lever_arm_change, system.delay_change]   # they belong to one vehicle
optimiser: {lr: 0.2, weight_decay: 0.002}
trainer: {max_epochs: 10}
monitor: null
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

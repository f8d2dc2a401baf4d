# @package _global_
# Trains the legacy filter `Navigation` on many journeys. For the preset, see navigation_priors.
defaults:
  - override /system: navigation
  - override /filter: navigation
  - override /loss: drift
  - override /data: journeys

loss:
  outages: {period: 60.0, runs: 1}
# The first two belong to one vehicle. The front end's numbers are a margin for IMUs and starts worse than these.
# They are held still and not frozen, so that tuning the result to one log can learn them.
rate_factors: {system.lever_arm_change: 0.0, system.delay_change: 0.0, frontend: 0.0}
optimiser: {lr: 0.15, weight_decay: 0.003}
trainer: {max_epochs: 14}
monitor: null
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

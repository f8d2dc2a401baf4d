# @package _global_
# Trains the filter `navigation` on many journeys. The preset is where this starts; see docs/navigation.md.
# eqf-train experiment=navigation data.recordings.root=FOLDER
defaults:
  - override /system: navigation
  - override /filter: navigation
  - override /loss: drift
  - override /data: journeys

loss:
  outages: {period: 60.0, runs: 1}
# The first two belong to one vehicle. The front end's numbers are a margin for IMUs and starts worse than these.
freeze: [system.lever_arm_change, system.delay_change, frontend]
optimiser: {lr: 0.15, weight_decay: 0.003}
trainer: {max_epochs: 8}
monitor: null
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

# @package _global_
# The preset `mrclam`, one filter for all landmarks: eqf-train experiment=mrclam data.root=FOLDER
defaults:
  - override /system: mrclam
  - override /filter: mrclam
  - override /data: mrclam
  - override /loss: state

loss: {kind: absolute}
data: {repeats: 4}
optimiser: {lr: 0.1}
rate_factors: {frontend: 0.15}   # its values trade off against each other, and would wander
trainer: {max_epochs: 20}
# The error of one robot's run jumps from epoch to epoch, so choosing by it would choose noise.
monitor: null
patience: null
metrics:
  mean: {_target_: eqf_torch.training.ErrorMetric, statistic: mean}
  # Outliers decide the means of these, and each would need a kernel of its own.
  nees: null
  nis: null
  log_likelihood: null

# @package _global_
# The preset `mrclam`, one filter for all landmarks: eqf-train experiment=mrclam data.root=FOLDER
defaults:
  - override /system: mrclam
  - override /filter: mrclam
  - override /data: mrclam
  - override /loss: state

loss: {kind: absolute}
data: {repeats: 3}
optimiser: {lr: 0.12}
trainer: {max_epochs: 20}
metrics:
  mean: {_target_: eqf_torch.training.ErrorMetric, statistic: mean}
  # Outliers decide the means of these, and each would need a kernel of its own.
  nees: null
  nis: null
  log_likelihood: null

# @package _global_
# A Segway's wheels, compass and GPS, from NCLT as CSV at 1 Hz: eqf-train experiment=nclt data.root=FOLDER
defaults:
  - override /system: differential_drive
  - override /filter: standard
  - override /data: csv
  - override /loss: nll

filter:
  input_gain: {value: [0.05, 0.05, 0.01, 0.0]}
  state_gain: {value: [0.01, 0.01, 1.0e-3, 1.0e-4, 0.3, 0.3]}
  output_covariance: {value: 1.0, structure: scalar}
  initial_covariance: {value: [1.0, 1.0, 0.01, 0.001, 10.0, 10.0], learn: false}
  robust: {_target_: eqf_torch.Cauchy, scale: 2.0}
loss: {tails: 4.0}   # on days left out this does better than the error itself, which a few bad minutes decide
data:
  window: 600.0
  from_truth: [1.0, 1.0, 0.0, 0.0, 0.0, 0.0]
  repeats: 10
  split: {test: 0, validation: 0.03, in_time: true}   # two days are too few to spare more
trainer: {max_epochs: 15}
monitor: null
patience: null
metrics:
  rmse_per_axis: {_target_: eqf_torch.training.ErrorMetric, scale: 0.7071068}

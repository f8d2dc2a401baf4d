# @package _global_
# The filter knows only the second-order Taylor map of Lorenz's equations, and a network learns the rest.
# For constant gains add parts=[], and for a learned gain parts=gain_correction.
defaults:
  - override /system: lorenz
  - override /filter: standard
  - override /data: lorenz
  - override /loss: state
  - override /parts: [lorenz_dynamics]

filter:
  input_gain: null
  state_gain: {value: 1.0e-2, structure: full}
  output_covariance: {value: 1.0, learn: false}   # the sensor's noise is known
  initial_covariance: {learn: false}
  origin: {_target_: eqf_torch.FirstMeasurement, learn: false}
data: {window: 2.0, warmup: 1.0}
loss: {kind: squared}
networks: {lr: 0.01}
final_rate: 0.003
trainer: {max_epochs: 30}
patience: null

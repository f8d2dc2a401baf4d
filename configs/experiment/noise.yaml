# @package _global_
# Find the simulator's noise levels from the innovations alone. The truth is used only for the closing table.
defaults:
  - override /loss: likelihood

system:
  coordinates: polar
filter:
  state_gain: {value: 1.0e-10, structure: scalar, learn: false}   # landmarks stand still
  input_gain: {_target_: eqf_torch.Gain, value: 4.0e-4, structure: scalar, learn: true}
  initial_covariance: {value: [1.0, 0.25]}
data:
  recordings:
    runs: 160
    motion: eight

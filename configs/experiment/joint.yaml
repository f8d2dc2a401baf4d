# @package _global_
# One filter for four landmarks in the plane, which share the noise of a turning camera's odometry.
defaults:
  - override /system: joint
  - override /loss: state_nll

filter:
  state_gain: {value: 1.0e-6}
  input_gain: {_target_: eqf_torch.Gain, value: 1.0e-2, structure: diagonal, learn: true}
  initial_covariance: {value: 1.0}
  integrator: {method: midpoint}
data:
  recordings: {runs: 160, dt: 0.04, motion: random, turn_rate: 0.3, turn_noise: 0.05, dropouts: 0.5}
optimiser: {lr: 0.2}

# @package _global_
# Independent landmarks in space, from simulated bearings.
defaults:
  - override /system: bearing3d
  - override /filter: generic
  - override /data: landmarks
  - override /loss: state_nll

filter:
  state_gain: {value: 1.0e-4}
  output_gain: {value: 1.0e-4, structure: scalar}
  input_gain: {_target_: eqf_torch.Gain, value: 1.0e-2, structure: diagonal, learn: true}
  origin: null
  integrator: {method: midpoint}
  reset: true
optimiser: {lr: 0.2}

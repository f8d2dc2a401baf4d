# @package _global_
# A direction on the sphere, from a noisy gyroscope and noisy sightings of it. Errors are in radians.
defaults:
  - override /system: direction
  - override /filter: generic
  - override /data: directions
  - override /loss: state_nll

filter:
  state_gain: {structure: scalar}
  output_gain: {structure: scalar}
  initial_covariance: {structure: scalar}
  origin: null
  reset: true
loss:
  nll: {in_chart: true}   # the error has three numbers but only two degrees of freedom

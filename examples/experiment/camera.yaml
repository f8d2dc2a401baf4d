# @package _global_
# eqf-train --config-dir examples experiment=camera
defaults:
  - override /filter: standard
  - override /data: dataset
  - override /loss: state

system: {depth_range: [0.3, 10.0]}
filter:
  input_gain: null
  state_gain: {value: 4.0e-4, structure: scalar}
  output_covariance: null   # the network gives it
  initial_covariance: {value: 0.09, structure: scalar}
pipeline:
  before: {_target_: examples.camera.Reader}
data:
  recordings: {_target_: examples.camera.Scenes, count: 400}
  split: {validation: 0.1, test: 0.3}
optimiser: {lr: 0.03}
networks: {lr: 0.03}
trainer: {max_epochs: 30}
patience: null

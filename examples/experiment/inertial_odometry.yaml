# @package _global_
# eqf-train --config-dir examples experiment=inertial_odometry data.recordings.root=FOLDER
# For the network trained alone, with the gains learned after it, add networks.pretrain=30 networks.frozen=10.
defaults:
  - override /filter: standard
  - override /data: dataset
  - override /loss: state
  - override /system: strapdown

filter:
  input_gain: {value: [1.0e-5, 1.0e-5, 1.0e-5, 1.0e-3, 1.0e-3, 1.0e-3]}
  state_gain: {value: 1.0e-9, structure: scalar, learn: false}
  output_covariance: null
  accuracy: {_target_: eqf_torch.Accuracy, scale: 3.0}   # the network's errors are far from white
  initial_covariance: {value: [1.0e-4, 1.0e-4, 1.0e-4, 0.01, 0.01, 0.01, 1.0e-6, 1.0e-6, 1.0e-6], learn: false}
  integrator: {method: midpoint}
  interpolation: backward
pipeline:
  before: {_target_: examples.inertial_odometry.Velocity}
  history: 126
data:
  recordings: {_target_: examples.inertial_odometry.trials, root: "???"}
  augment: {_target_: examples.inertial_odometry.resized, _partial_: true}
  split: {folds: 3, fold: 1, validation: 0.1}
  window: 12.0
  warmup: 4.0
  from_truth: [0.01, 0.01, 0.01, 0.1, 0.1, 0.1, 0.0, 0.0, 0.0]
  batch_size: 8
networks: {pretrain: 20, lr: 0.01}
optimiser: {betas: [0.9, 0.99]}
trainer: {max_epochs: 40}
monitor: null
patience: null
metrics:
  displacement: {_target_: examples.inertial_odometry.Displacement}
  nees: null
  nis: null
  log_likelihood: null

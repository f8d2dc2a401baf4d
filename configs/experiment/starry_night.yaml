# @package _global_
# Landmarks in space from a hand-held camera, starting from the paper's gains:
# eqf-train experiment=starry_night data.root=FOLDER
defaults:
  - override /system: bearing3d
  - override /filter: paper
  - override /data: starry_night
  - override /loss: state

system: {depth_range: [0.2, 10.0]}
filter:
  input_gain: {_target_: eqf_torch.Gain, value: 1.0e-4, structure: diagonal, learn: true}
  integrator: {method: midpoint}
  reset: true
loss: {kind: absolute}
optimiser: {lr: 0.15}
patience: null
metrics:
  mean: {_target_: eqf_torch.training.ErrorMetric, statistic: mean}

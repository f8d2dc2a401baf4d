defaults: [base, _self_]

recordings:
  _target_: eqf_torch.recordings.simulate_directions
  runs: 160
  duration: 5.0
  dt: 0.02
  turn_noise: 0.02      # rad/√s
  bearing_noise: 0.02   # rad·√s
  origin_angle: 1.0
  dropouts: 0.0
  outliers: 0.0
  seed: 0
batch_size: 32

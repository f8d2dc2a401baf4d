defaults: [base, _self_]

recordings:
  _target_: eqf_torch.recordings.simulate_bearings
  runs: 320
  landmarks: 4
  duration: 10.0
  dt: 0.02
  motion: paper
  input_noise: 0.05     # m/√s
  bearing_noise: 0.003  # rad·√s
  dropouts: 0.0
  outliers: 0.0
  seed: 0
batch_size: 32

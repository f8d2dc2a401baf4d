# Bearings to landmarks in space.
defaults: [base, _self_]

recordings:
  _target_: eqf_torch.recordings.simulate_landmarks
  runs: 80
  landmarks: 4
  duration: 8.0
  dt: 0.04
  input_noise: 0.05     # m/√s
  turn_noise: 0.02      # rad/√s
  bearing_noise: 0.003  # rad·√s
  origin_angle: 0.5
  origin_factor: 2.0
  dropouts: 0.0
  outliers: 0.0
  seed: 0

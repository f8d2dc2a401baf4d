defaults: [base, _self_]

recordings:
  _target_: eqf_torch.recordings.simulate_imu
  runs: 24
  duration: 40.0
  dt: 0.02
  rest: 3.0
  seed: 0
repeats: 2

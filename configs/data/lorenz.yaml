# Paths of Lorenz's equations, measured with a noise of 1 on each coordinate.
defaults: [base, _self_]

recordings:
  _target_: eqf_torch.recordings.simulate_system
  system: {_target_: eqf_torch.systems.Lorenz, order: null, dt: 0.02}
  runs: 200
  duration: 10.0
  dt: 0.02
  spread: 5.0
  output_noise: 1.0
  seed: 0
split: {validation: 0.1, test: 0.1}

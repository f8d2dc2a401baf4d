_target_: eqf_torch.systems.Joint
part:
  _target_: eqf_torch.systems.Bearing2D
  turning: true
  coordinates: polar
  depth_range: null
copies: 4

_target_: eqf_torch.systems.Joint
part:
  _target_: eqf_torch.systems.Bearing2D
  turning: true
  coordinates: polar
  depth_range: [0.4, 10.0]   # metres: from the robot's own edge to the size of the room
copies: 15

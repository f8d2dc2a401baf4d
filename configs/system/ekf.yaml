# The ordinary EKF for any system: put that system's config under `system`.
_target_: eqf_torch.systems.Flat
system:
  _target_: eqf_torch.systems.Bearing3D

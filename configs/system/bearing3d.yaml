_target_: eqf_torch.systems.Bearing3D
coordinates: polar
depth_range: null

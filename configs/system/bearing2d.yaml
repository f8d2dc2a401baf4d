_target_: eqf_torch.systems.Bearing2D
turning: false
coordinates: euclidean
depth_range: null

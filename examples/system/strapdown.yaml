_target_: examples.inertial_odometry.Strapdown

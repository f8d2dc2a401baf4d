# For odometry: the position's error after alignment, and the likelihood of the true velocity.
_target_: eqf_torch.training.TrajectoryError
weight: 1.0

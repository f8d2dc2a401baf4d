# KITTI's score: the error of the displacement over 100 to 800 m, with no fixes after the first seconds.
_target_: eqf_torch.training.RelativeError
first: 10.0

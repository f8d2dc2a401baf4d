# @package _global_
# The result of pipeline.after against a signal of the recordings.
loss:
  _target_: eqf_torch.training.TargetLoss
  target: target
  criterion: null   # such as {_target_: torch.nn.L1Loss}; by default the squared error
metrics:
  target_rmse: {_target_: eqf_torch.training.TargetMetric, target: "${loss.target}"}

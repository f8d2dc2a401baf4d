# For navigation without ground truth: the error against hidden fixes, and their density to keep Σ honest.
_target_: eqf_torch.training.OutageError
outages:
  _target_: eqf_torch.training.Outages
  sensors: ["fix*", "altitude*", "velocity*", climb]
  scored: [fix]
  length: 30.0   # seconds
  period: 90.0
  first: 30.0
  runs: 8
kind: log_rms
honesty: 0.5
tails: 12.0

# Without ground truth: the error against readings that are hidden from the filter, and a little of the
# likelihood of the others to set the size of Σ.
_target_: eqf_torch.training.WeightedSum
outage:
  _target_: eqf_torch.training.OutageError
  outages:
    _target_: eqf_torch.training.Outages
    sensors: ["*"]
    length: 30.0   # seconds
    period: 90.0
    first: 60.0
    runs: 3
    scored: null
  kind: log_rms
likelihood: {_target_: eqf_torch.training.InnovationNLL, tails: null}
weights: {outage: 1.0, likelihood: 0.25}

# The error, and a little of the NLL to set the size of Σ, which the error alone leaves free.
_target_: eqf_torch.training.WeightedSum
state: {_target_: eqf_torch.training.StateError, kind: log_rms, scale: 1.0}
nll: {_target_: eqf_torch.training.TruthNLL, in_chart: false, tails: null}
weights: {state: 1.0, nll: 0.25}

_target_: eqf_torch.training.TruthNLL
in_chart: false
tails: null   # the degrees of freedom of a Student's t, to forgive outliers

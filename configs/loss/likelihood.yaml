_target_: eqf_torch.training.InnovationNLL
tails: null   # the degrees of freedom of a Student's t, to forgive outliers

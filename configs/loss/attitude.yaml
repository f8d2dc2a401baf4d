_target_: eqf_torch.training.AttitudeLoss
total: 1.0        # degrees
inclination: 0.3
honesty: 0.3      # the weight of the term that sets the size of Σ

_target_: eqf_torch.systems.DifferentialDrive
dt: 1.0

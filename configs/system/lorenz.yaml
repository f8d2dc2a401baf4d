_target_: eqf_torch.systems.Lorenz
order: 2   # of the Taylor map; null solves the equations
dt: 0.02

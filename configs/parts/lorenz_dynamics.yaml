residual: {_target_: eqf_torch.Residual, dynamics: 48, scale: 10.0, reads: [state]}

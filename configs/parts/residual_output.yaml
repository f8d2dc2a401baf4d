# A network in the output, for what the sensors' model leaves out.
residual: {_target_: eqf_torch.Residual, output: 32, scale: 1.0, reads: [state, input]}

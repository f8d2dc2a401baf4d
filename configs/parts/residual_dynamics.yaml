# A network in the dynamics, for what the model leaves out. Set `scale` to the usual size of the state and the input.
residual: {_target_: eqf_torch.Residual, dynamics: 32, scale: 1.0, reads: [state, input]}

_target_: eqf_torch.training.StateError
kind: rms     # squared, rms, log_rms, absolute, or log, which is robust like a median
scale: 1.0

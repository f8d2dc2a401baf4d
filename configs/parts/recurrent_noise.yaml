# Full covariances from a GRU, whose memory is carried in the belief.
noise: {_target_: eqf_torch.RecurrentNoise, width: 16, full: true}

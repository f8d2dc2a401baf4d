# A learned correction of the Kalman gain, as in KalmanNet.
gain_correction: {_target_: eqf_torch.GainCorrection, width: 16}

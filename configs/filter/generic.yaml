# A start for any system: diagonal gains, and one learned first estimate for all recordings.
_target_: eqf_torch.EqF
state_gain: {_target_: eqf_torch.Gain, value: 1.0e-2, structure: diagonal, learn: true}
output_gain: {_target_: eqf_torch.Gain, value: 1.0e-2, structure: diagonal, learn: true}
initial_covariance: {_target_: eqf_torch.Gain, value: 1.0, structure: diagonal, learn: true}
input_gain: null
origin: {_target_: eqf_torch.LearnedOrigin, point: null, learn: true}   # null takes each recording's own
integrator: {_target_: eqf_torch.Sampled, method: rk4, max_step: 0.1}
backend: auto
interpolation: linear
equivariant_output: false
reset: false
gate: null

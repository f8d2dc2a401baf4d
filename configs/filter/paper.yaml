# The gains of the paper's example, as variances. The origin is the first bearing times a learned depth.
_target_: eqf_torch.EqF
state_gain: {_target_: eqf_torch.Gain, value: 4.0e-4, structure: diagonal, learn: true}
output_gain: {_target_: eqf_torch.Gain, value: 1.0e-4, structure: scalar, learn: true}
initial_covariance: {_target_: eqf_torch.Gain, value: 16.0, structure: diagonal, learn: true}
input_gain: null
origin: {_target_: eqf_torch.FirstMeasurement, scale: 1.0, learn: true}
integrator: {_target_: eqf_torch.Sampled, method: rk4, max_step: 0.1}
backend: auto
interpolation: linear
equivariant_output: false
reset: false
gate: null

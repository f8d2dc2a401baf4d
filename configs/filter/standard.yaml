# The start for a system of your own. Values are variances, and each is learned.
_target_: eqf_torch.EqF
# Noise on the inputs moves with the system, so it stays right however far that travels.
input_gain: {_target_: eqf_torch.Gain, value: 1.0e-2, structure: diagonal, learn: true}
# Whatever else disturbs the state. It is stated at the origin, about which noise in a heading would swing the
# position, so it starts small.
state_gain: {_target_: eqf_torch.Gain, value: 1.0e-6, structure: diagonal, learn: true}
# Of one sample, so that sensors may have their own clocks and share a timestamp.
output_covariance: {_target_: eqf_torch.Gain, value: 1.0e-1, structure: diagonal, learn: true}
initial_covariance: {_target_: eqf_torch.Gain, value: 1.0, structure: diagonal, learn: true}
origin: null   # each recording's own first guess
integrator: {_target_: eqf_torch.Sampled, method: rk4, max_step: 0.1}
backend: auto
interpolation: linear
equivariant_output: false
reset: false
gate: null

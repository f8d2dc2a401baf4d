# Variances, for one landmark's (angle, log depth) and for the odometry (vx, vy, ω).
_target_: eqf_torch.EqF
state_gain: {_target_: eqf_torch.Gain, value: [1.0e-6, 1.0e-5], learn: true}
input_gain: {_target_: eqf_torch.Gain, value: [1.0e-4, 1.0e-5, 1.0e-4], learn: true}
# The error on clean runs hardly changes when all gains grow together, but the gate then lets outliers in.
# So these three are set: the spread of first depths, the camera's scatter, and the robust scale.
initial_covariance: {_target_: eqf_torch.Gain, value: [1.0e-3, 0.25], learn: false}
output_covariance: {_target_: eqf_torch.Gain, value: 5.0e-5, learn: false}
robust: {_target_: eqf_torch.Cauchy, scale: 3.0, learn: false}
gate: 4.0
origin: {_target_: eqf_torch.FirstMeasurement, scale: 3.0, learn: true, patience: 8}
noise: {_target_: eqf_torch.MotionNoise, scale: [0.1, 0.1, 0.1], learn: true}
frontend:   # from a least-squares fit of the true velocities to the commands
  _target_: eqf_torch.systems.Odometry
  lag: 0.22
  speed_scale: 1.045
  turn_scale: 0.95
  turn_loss: 0.088
  veer: -0.04
  learn: true
integrator: {_target_: eqf_torch.Sampled, method: midpoint, max_step: 0.5}
backend: auto
interpolation: backward
# With the usual output matrix, a bearing that is wrong by half a turn has no innovation at all.
equivariant_output: true

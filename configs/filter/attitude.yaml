# The coordinates are tilt (2), heading, velocity (3), gyroscope bias (3) and compass deviation.
# The gains are frozen and learned through `noise`, whose groups keep east like north and x like y and z.
_target_: eqf_torch.EqF
state_gain:
  _target_: eqf_torch.Gain
  # The bias's drift is set, not learned: a filter that lets it move takes walking in circles for a bias.
  value: [1.0e-6, 1.0e-6, 1.0e-6, 1.0e-4, 1.0e-4, 1.0e-2, 1.0e-9, 1.0e-9, 1.0e-9, 1.0e-6]
  learn: false
output_gain:   # velocity (3), bias at rest (3), compass
  _target_: eqf_torch.Gain
  value: [0.1, 0.1, 0.1, 1.0e-6, 1.0e-6, 1.0e-6, 1.0e-4]
  learn: false
initial_covariance:
  _target_: eqf_torch.Gain
  value: [0.1, 0.1, 3.0, 1.0, 1.0, 1.0, 3.0e-4, 3.0e-4, 3.0e-4, 1.5e-4]
  learn: false
noise:
  _target_: eqf_torch.ContextNoise
  groups:
    tilt: {state: [0, 1], turn: 1.0, lost: 1.0e+6}
    heading: {state: [2], turn: 1.0, lost: 1.0e+6, new_field: 1.0e+7}
    deviation: {state: [9], turning: 1.0, disturbance: 10.0}
    velocity: {sensor: velocity, settling: 1.0, turning: 1.0, speed: 1.0}
    rest: {sensor: rest}
    compass: {sensor: compass, turn: 0.1, disturbance: 1.0e+3, strong_disturbance: 1.0e+5}
frontend: {_target_: eqf_torch.systems.ImuFrontend, latency: 0.0, fading: 0.02}
origin: {_target_: eqf_torch.FirstMeasurement, learn: false}
integrator: {_target_: eqf_torch.Sampled, method: midpoint, max_step: 0.1}
backend: auto
interpolation: backward
reset: true

# The gains are frozen and learned through `noise`, whose groups keep east like north and x like y and z.
# Each is the variance of a consumer IMU or a good receiver, which the groups multiply by their sums of causes.
_target_: eqf_torch.EqF
input_gain:   # gyroscope and accelerometer (unused), the same in east-north-up, and the receiver's fading (unused)
  _target_: eqf_torch.Gain
  value: [1, 1, 1, 1, 1, 1, 1.0e-7, 1.0e-7, 1.0e-7, 1.0e-4, 1.0e-4, 1.0e-4, 1]
  learn: false
state_gain:   # the lever arm takes up errors of timing, so it is let drift, or the position would be overconfident
  _target_: eqf_torch.Gain
  value: [
    1.0e-14, 1.0e-14, 1.0e-7, 1.0e-10, 1.0e-10, 1.0e-10, 1.0e-6, 1.0e-6, 1.0e-6,   # turn, velocity, place
    1.0e-10, 1.0e-10, 1.0e-10, 1.0e-7, 1.0e-7, 1.0e-7, 1.0e-9,   # biases, gyroscope's scale
    2.5e-4, 2.5e-4, 2.5e-4, 2.0e-6, 1.0e-2, 1.0e-2, 1.0e-2,   # lever arm, delay, wander
    1.0e-8, 1.0e-8, 1.0e-8, 1.0e-6, 1.0e-6, 1.0e-10, 1.0e-10]   # forward, axle, height, slip, squat
  learn: false
output_covariance:   # position (2), height, velocity (2), climb, bias at rest (3), sideways, upwards, wheel speed
  _target_: eqf_torch.Gain
  value: [0.1, 0.1, 0.1, 0.01, 0.01, 0.01, 1.0e-6, 1.0e-6, 1.0e-6, 0.01, 0.01, 0.01]
  learn: false
initial_covariance:   # the front end sets the first nine
  _target_: eqf_torch.Gain
  value: [
    1, 1, 1, 1, 1, 1, 1, 1, 1,
    1.0e-4, 1.0e-4, 1.0e-4, 1.0e-2, 1.0e-2, 1.0e-2, 5.0e-5,
    0.09, 0.09, 0.09, 3.6e-3, 1, 1, 1,
    1.0e-4, 1.0e-4, 1.0e-4, 1.0, 0.25, 1.6e-5, 4.0e-6]
  learn: false
noise:
  _target_: eqf_torch.ContextNoise
  exact: true
  groups:
    tilt: {input: [6, 7], constant: 0.02, imu: 0.5, imu_turn: 20.0, imu_gyro_roughness: 5.0e+5,
      lapse: 300.0, gap: 1000.0, lapse_turn: 3.0e+5, lapse_roughness: 1.0e+7}
    heading: {input: [8], constant: 0.02, imu: 0.3, imu_turn: 20.0, imu_yaw_roughness: 1.0e+6, gap: 300.0, lapse_turn: 1.0e+5}
    course: {state: [2], constant: 1.0e-7, gap: 1.0e+4, lapse_turn: 1.0e+5}   # a turn that was missed took the velocity with it
    across: {input: [9, 10], constant: 0.02, imu: 0.5, imu_acceleration: 0.5, imu_force_roughness: 100.0, gap: 1000.0, lapse_force: 1000.0}
    upward: {input: [11], constant: 0.1, imu: 1.0, imu_acceleration: 0.5, imu_force_roughness: 100.0, lapse: 100.0, lapse_force: 1000.0}
    gyro_bias: {state: [9, 10, 11], constant: 0.1, imu: 3.0}
    force_bias: {state: [12, 13, 14], constant: 0.3, imu: 3.0}
    wander: {state: [20, 21, 22], constant: 1.0e-4, wandering: 100.0}
    position: {sensor: position, constant: 1.0e-3, position_noise: 10.0, speed: 2.0e-5}
    height: {sensor: height, constant: 4.0e-3, height_noise: 10.0, speed: 2.0e-5}
    velocity: {sensor: velocity, constant: 0.01, velocity_noise: 200.0, acceleration: 1.0}
    climb: {sensor: climb, constant: 0.01, velocity_noise: 400.0, acceleration: 1.0}
    rest: {sensor: rest, constant: 0.3, gyro_roughness: 1.0e+7}
    sideways: {sensor: sideways, constant: 0.1, slide: 0.2, slide_speed: 0.002, slide_yaw: 4.0, slide_rocking: 200.0, slide_cornering: 0.003}
    upwards: {sensor: upwards, constant: 0.1, slide: 0.2, slide_speed: 0.002, slide_rocking: 100.0, slide_surge: 0.001}
    wheel_speed: {sensor: wheel_speed, constant: 1.0, speed: 0.003, acceleration: 2.0, turn: 10.0}
    forward: {state: [23, 24, 25], constant: 0.3, speed: 0.01}
origin: {_target_: eqf_torch.FirstMeasurement, learn: false}
integrator: {_target_: eqf_torch.Sampled, method: midpoint, max_step: 0.11}
robust: {_target_: eqf_torch.Huber, scale: 3.5, learn: false}
gate: 7.0
backend: auto
interpolation: backward

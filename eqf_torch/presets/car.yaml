# An IMU and GNSS on a road vehicle, with its wheel speed if there is one.
# The numbers are from experiment=car_priors; docs/examples/navigation.md lists those that it does not learn.
signals: navigation
motion:
  type: imu
  covariance_step: 0.25
  adaptive: 0.4729
  vibration: 0
  gyro_noise: 0.0004499
  acc_noise: 0.006139
  gyro_growth: 0.002419
  acc_growth: 0.008931
  gyro_shaking: 0.2937
  acc_shaking: 0.05643
  gyro_wander: 0.07313
  tilt_wander: 0.02385
  acc_wander: 0.6174
  gyro_scale: {sd: 0.005}
  gyro_bias: {sd: 0.025, walk: 2.956e-05}
  acc_bias: {sd: 0.1, walk: 0.0004031}
  steering: 0.2809
  caution: 1.203
  evidence_span: 4.511
sensors:
  gnss:
    type: gnss
    adaptive: 1.076
    white: 0.382
    delay: {sd: 0.06}
    wander: {sd: 1, time: 149.6}
    floor: 0.01122
    jitter: 0.001106
    caution: 1.018
  velocity:
    type: velocity
    adaptive: 0.8884
    lever_arm: gnss
    delay: {sd: 0.1}
    smoothing: 0.1203
    accuracy_scale: 0.8889
    caution: 1.378
  rest:
    type: standstill
    noise: [0.0007875, 0.0007875, 0.0007875, 0.007875, 0.007875, 0.007875]
  wheels:
    type: axle
    noise: 0.05266
    sideways_noise: 0.03108
    upwards_noise: 0.1411
    slip: 0.005509
    sideways_slip: 0.002649
    upwards_slip: 0.005656
    response: 0.0843
    skid: 0.09185
    rocking: 1.318
    settling: 1.169
    height: {value: 0.5}
    slip_angle: {value: 0.005427}
    squat: {value: 0.00211}

# An IMU and GNSS on anything that moves.
# The numbers are from experiment=navigation_priors; docs/examples/navigation.md lists those that it does not learn.
signals: navigation
motion:
  type: imu
  adaptive: 0.5268
  vibration: 0
  gyro_noise: 0.0004833
  acc_noise: 0.006926
  gyro_growth: 0.001527
  acc_growth: 0.01018
  gyro_shaking: 0.1404
  acc_shaking: 0.06511
  gyro_wander: 0.06575
  tilt_wander: 0.02055
  acc_wander: 0.5022
  gyro_scale: {sd: 0.005}
  gyro_bias: {sd: 0.025, walk: 2.667e-05}
  acc_bias: {sd: 0.1, walk: 0.0005539}
  steering: 0.3027
  caution: 0.9766
  evidence_span: 3.767
sensors:
  gnss:
    type: gnss
    adaptive: 1.392
    white: 0.2239
    delay: {sd: 0.06}
    wander: {sd: 1, time: 188.9}
    floor: 0.01157
    jitter: 0.001042
    caution: 1.625
  velocity:
    type: velocity
    adaptive: 0.5562
    lever_arm: gnss
    delay: {sd: 0.1}
    smoothing: 0.06912
    noise: 0.2473
    accuracy_scale: 1.223
    caution: 0.9495
  rest:
    type: standstill
    noise: [0.001012, 0.001012, 0.001012, 0.01012, 0.01012, 0.01012]
  barometer:
    type: barometer
    interval: 0.5
    adaptive: 0.8109
    error: {sd: 1, time: 12.91}
    noise: 0.4978
    caution: 0.8893
    bias: {walk: 0.04803}
  magnetometer:
    type: magnetometer
    interval: 0.5
    noise: 0.15
    error: {sd: 0.3, time: 30}
    mounting: {sd: 0.1}

# An IMU and wheel speed, with GNSS if there is any.
# The numbers are from experiment=robot_priors; docs/examples/navigation.md lists those that it does not learn.
signals: navigation
motion:
  type: imu
  adaptive: 0.2389
  vibration: 0
  gyro_noise: 0.000212
  acc_noise: 0.02423
  gyro_growth: 0.002881
  acc_growth: 0.006696
  gyro_shaking: 0.06501
  acc_shaking: 0.1478
  gyro_wander: 0.08
  tilt_wander: 0.02
  acc_wander: 0.5
  gyro_scale: {sd: 0.005}
  gyro_bias: {sd: 0.025, walk: 5.22e-05}
  acc_bias: {sd: 0.1, walk: 0.0005559}
  caution: 4.093
  evidence_span: 7.98
sensors:
  gnss:
    type: gnss
    adaptive: 0.3612
    white: 0.7793
    delay: {sd: 0.06}
    wander: {sd: 1, time: 20.35}
    floor: 0.006429
    jitter: 0.000887
    caution: 2.578
    accuracy_scale: 2   # near the ground and among buildings, receivers flatter themselves
  velocity:
    type: velocity
    adaptive: 0.8
    lever_arm: gnss
    delay: {sd: 0.1}
    smoothing: 0.1
  rest:
    type: standstill
    noise: [0.001188, 0.001188, 0.001188, 0.01188, 0.01188, 0.01188]
  wheels: {type: wheels, interval: 0.2, adaptive: 1.045, noise: 0.02047, sideways_noise: 0.1293, slip: 0.01394,
    skid: 0.1273, caution: 5.976}

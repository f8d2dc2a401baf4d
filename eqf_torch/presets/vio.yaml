signals: vio
motion:
  type: imu
  vibration: 0
  adaptive: 1.0
  caution: 1.5
  evidence_span: 1.5
  gyro_noise: 0.0005
  acc_noise: 0.008
  gyro_growth: 0.002
  acc_growth: 0.003
  gyro_shaking: 0.1
  acc_shaking: 0.05
  gyro_wander: 0.08
  tilt_wander: 0.02
  acc_wander: 0.5
  gyro_bias: {sd: 0.05, walk: 2.6e-05}
  acc_bias: {sd: 0.1, walk: 0.005}
sensors:
  camera:
    type: camera
    adaptive: 0.4
    noise: 0.8
    drift: 0.05
    nonlinearity: 0.3
    caution: 1.1

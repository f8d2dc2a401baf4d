signals: vio
motion:
  type: imu
  vibration: 0
  adaptive: 0.118
  caution: 2.848
  gyro_noise: 0.001181
  acc_noise: 0.02221
  gyro_growth: 0.00349
  acc_growth: 0.005051
  gyro_shaking: 0.1872
  acc_shaking: 0.08139
  gyro_wander: 0.08
  tilt_wander: 0.02
  acc_wander: 0.5
  gyro_bias: {sd: 0.05, walk: 2.646e-05}
  acc_bias: {sd: 0.1, walk: 0.01881}
  evidence_span: 26.64
sensors:
  camera:
    type: camera
    adaptive: 0.1583
    noise: 1.184
    drift: 0.1114
    depth_drift: 0.00182
    drift_growth: 0.01076
    depth_spread: 4.899
    nonlinearity: 0.263
    caution: 1.562
    log_range: {walk: 0.5943}

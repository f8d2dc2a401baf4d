signals: vio
motion:
  type: imu
  vibration: 0
  adaptive: 0.8
  caution: 1.15
  evidence_span: 3.961
  gyro_noise: 0.0008432
  acc_noise: 0.01703
  gyro_growth: 0.0004708
  acc_growth: 0.003083
  gyro_shaking: 0.2816
  acc_shaking: 0.08878
  gyro_wander: 0.08
  tilt_wander: 0.02
  acc_wander: 0.5
  gyro_bias: {sd: 0.05, walk: 2.576e-05}
  acc_bias: {sd: 0.1, walk: 0.01219}
  acc_bias_walk: 0.006
sensors:
  camera:
    type: camera
    adaptive: 0.5
    noise: 0.7
    drift: 0.15
    nonlinearity: 0.2685
    caution: 1.0
    drift_growth: 0.01386
    depth_drift: 0.0007486
    scale_drift: 0.003
    delay: {walk: 0.001724}
    log_range: {walk: 0.7042}

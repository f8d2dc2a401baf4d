# A camera and an IMU. The numbers are from experiment=vio_priors; docs/examples/vio.md lists those that it does not learn.
signals: vio
motion:
  type: imu
  vibration: 0
  adaptive: 0.8
  caution: 1.15
  evidence_span: 4.668
  gyro_noise: 0.0003659
  acc_noise: 0.01333
  gyro_growth: 0.0002787
  acc_growth: 0.001527
  gyro_shaking: 0.4531
  acc_shaking: 0.05866
  gyro_wander: 0.08
  tilt_wander: 0.02
  acc_wander: 0.5
  gyro_bias: {sd: 0.05, walk: 1.806e-05}
  acc_bias: {sd: 0.1, walk: 0.00917}
sensors:
  camera:
    type: camera
    adaptive: 0.5
    noise: 1.338
    drift: 0.1682
    nonlinearity: 0.242
    caution: 1.0
    drift_growth: 0.01028
    depth_drift: 0.0008173
    scale_drift: 0.005044
    mounting: {walk: 0.004}
    delay: {walk: 0.00244}
    scene_drift: 1.327

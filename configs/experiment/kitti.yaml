# @package _global_
# Driving by the IMU alone after 10 s of fixes: eqf-train experiment=kitti data.root=FOLDER
defaults:
  - override /system: car
  - override /filter: car
  - override /loss: relative
  - override /data: kitti

system: {ahead: [1.0, 0.0, 0.0], delay: -0.06}   # its IMU lags its positions
filter:
  initial_covariance:   # a survey unit, with the antenna's lever arm already taken out
    value: [
      1, 1, 1, 1, 1, 1, 1, 1, 1,
      4.0e-8, 4.0e-8, 4.0e-8, 1, 1, 1, 4.0e-6,
      1.0e-3, 1.0e-3, 1.0e-3, 1.0e-4, 1, 1, 1,
      1.0e-5, 1.0e-5, 1.0e-5, 0.04, 1.0e-6]
    learn: true
  frontend: {_target_: eqf_torch.systems.CarFrontend, mounted: true, tuning: {gyro_bias: 2.0e-4, force_bias: 0.005}}
  noise:
    groups:
      tilt: {imu: 0.3, imu_turn: 5.0, imu_gyro_roughness: 1.0e+4}
      heading: {imu: 0.1, imu_turn: 5.0, imu_yaw_roughness: 1.0e+5}
      rest: {constant: 100.0}
      sideways: {constant: 0.03, slide: 0.05, slide_rocking: 1000.0}
      gyro_bias: {constant: 0.01, imu: 0.03}
optimiser: {lr: 0.1, weight_decay: 0.003}
trainer: {max_epochs: 7}
monitor: null
plots: false
metrics:
  translation: {_target_: eqf_torch.training.RelativeTranslation}   # per cent, over all segments
  translation_by_drive: {_target_: eqf_torch.training.RelativeTranslation, per_recording: true}
  drift: null
  rmse: null
  median: null
  nees: null
  nis: null
  log_likelihood: null

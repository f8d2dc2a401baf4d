# @package _global_
# Driving by the IMU alone after 10 s of fixes: eqf-train experiment=kitti data.root=FOLDER
defaults:
  - override /system: car
  - override /filter: car
  - override /loss: relative
  - override /data: kitti

model:   # a survey unit, mounted as is known, with its biases and the antenna's lever arm already taken out
  signals: navigation
  motion:
    type: imu
    vibration: 0
    gyro_noise: 1.0e-4
    acc_noise: 0.003
    gyro_growth: 5.0e-4
    acc_growth: 0.003
    gyro_wander: 0.03
    tilt_wander: 0.02
    acc_wander: 0.4
    gyro_scale: {sd: 0.001}
    gyro_bias: {sd: 3.0e-5, walk: 1.0e-6}
    acc_bias: {sd: 0.01, walk: 2.0e-4}
  sensors:
    gnss: {type: gnss, lever_arm: null, delay: -0.06}   # its IMU is low-pass filtered, and so lags its positions
    rest: {type: standstill, noise: [0.01, 0.01, 0.01, 0.02, 0.02, 0.02]}
    wheels:
      type: axle
      interval: 0.1
      direction: {value: [1.0, 0.0, 0.01], sd: 0.003}
      scale: null
      ahead: {sd: 0.1}
      slip_angle: {sd: 0.001}
      squat: {value: 0.004, sd: 0.001}
# A command that sets a key of these two trains the legacy filter in place of the model.
system: {ahead: [1.0, 0.0, 0.01], delay: -0.06}   # its IMU is low-pass filtered, and so lags its positions
filter:
  state_gain:   # as for any car, but its lever arm and delay hold still
    value: [
      1.0e-14, 1.0e-14, 1.0e-7, 1.0e-10, 1.0e-10, 1.0e-10, 1.0e-6, 1.0e-6, 1.0e-6,
      1.0e-10, 1.0e-10, 1.0e-10, 1.0e-7, 1.0e-7, 1.0e-7, 1.0e-9,
      1.0e-5, 1.0e-5, 1.0e-5, 3.0e-7, 1.0e-2, 1.0e-2, 1.0e-2,
      1.0e-8, 1.0e-8, 1.0e-8, 1.0e-6, 1.0e-6, 1.0e-10, 1.0e-10]
    learn: true
  initial_covariance:   # a survey unit, with its biases and the antenna's lever arm already taken out
    value: [
      1, 1, 1, 1, 1, 1, 1, 1, 1,
      4.0e-10, 4.0e-10, 4.0e-10, 1, 1, 1, 4.0e-6,
      1.0e-3, 1.0e-3, 1.0e-3, 1.0e-4, 1, 1, 1,
      1.0e-5, 1.0e-5, 1.0e-5, 0.01, 0.25, 1.0e-6, 1.0e-6]
    learn: true
  # Training cannot find gyro_bias, which acts mostly through the alignment, and that passes no gradient.
  frontend: {_target_: eqf_torch.systems.CarFrontend, mounted: true, tuning: {gyro_bias: 2.0e-5, force_bias: 0.003}}
  noise:
    groups:
      tilt: {imu: 1.0, imu_turn: 1.0, imu_gyro_roughness: 3.0e+4}
      heading: {constant: 0.01, imu: 0.03, imu_turn: 1.0, imu_yaw_roughness: 3.0e+4}
      across: {imu: 0.1, imu_force_roughness: 30.0}
      rest: {constant: 1000.0}
      sideways: {constant: 0.03, slide: 0.1, slide_yaw: 1.0}
      gyro_bias: {constant: 0.005, imu: 0.015}
      force_bias: {constant: 0.03, imu: 0.3}
      forward: {constant: 10.0}
freeze: ["*lever_arm*"]   # the score cannot see a shift of the whole track
data: {repeats: 3, batch_size: 8}
optimiser: {lr: 0.12, weight_decay: 1.0e-3}
trainer: {max_epochs: 8}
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

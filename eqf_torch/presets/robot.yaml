signals: navigation
motion:
  type: imu
  adaptive: 0.8
  vibration: 0
  gyro_noise: 4.0e-4
  acc_noise: 0.008
  gyro_growth: 0.002
  acc_growth: 0.008
  gyro_shaking: 0.2
  acc_shaking: 0.07
  gyro_wander: 0.08
  tilt_wander: 0.02
  acc_wander: 0.5
  gyro_scale: {sd: 0.005}
  gyro_bias: {sd: 0.025, walk: 3.0e-5}
  acc_bias: {sd: 0.1, walk: 5.0e-4}
sensors:
  gnss: {type: gnss, adaptive: 1.2, white: 0.3, delay: {sd: 0.06}, wander: {sd: 1, time: 100}}
  velocity: {type: velocity, adaptive: 0.8, lever_arm: gnss, delay: {sd: 0.1}, smoothing: 0.1}
  rest: {type: standstill}
  wheels: {type: wheels, interval: 0.2, adaptive: 0.8}

# The filter of the second release's `attitude`. The present one is `filter=ahrs`.
defaults: [attitude, _self_]

initial_covariance:   # any bias may be there, until a rest or a small rate shows that it is not
  value: [0.1, 0.1, 3.0, 1.0, 1.0, 1.0, 1.0e-2, 1.0e-2, 1.0e-2, 1.5e-4]
noise:
  exact: true
  groups:
    tilt: {constant: 4.0, turn: 0.6, lost: 7.0e+5, road_gap: 3.0e+3, ride: 3.0}
    heading: {constant: 0.3, turn: 5.0, lost: 7.0e+5, new_field: 5.0e+6, road_gap: 1.0e+5}
    deviation: {turning: 0.4, disturbance: 2.0}
    acceleration: {state: [3, 4], doubt: 3.0e+4, ride: 3.0e+4, surge: 1.0e+4, thrust: 2.0e+4}
    bias: {state: [6, 7, 8], new_bias: 3.0e+8, ride: 30.0, surge: 100.0}
    velocity: {constant: 0.13, settling: 0.7, turning: 0.1, speed: 2.0, doubt: 30.0, ride: 600.0, surge: 100.0, thrust: 150.0}
    rest: {constant: 20.0, shaken: 80.0, guessed: 100.0}
    compass: {constant: 4.0, turn: 0.02, disturbance: 4.0e+3, strong_disturbance: 6.0e+4}
frontend: {_target_: eqf_torch.systems.AdaptiveImuFrontend, latency: 0.0023, fading: 0.02, euler: true}
integrator: {method: euler}

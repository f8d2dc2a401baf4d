# The filter of the preset `attitude`: `filter=attitude`, with noise that follows what carries the sensor.
defaults: [attitude, _self_]

initial_covariance:   # any bias may be there
  value: [0.1, 0.1, 3.0, 1.0, 1.0, 1.0, 1.0e-2, 1.0e-2, 1.0e-2, 1.5e-4]
noise:
  exact: true
  groups:
    tilt: {constant: 3.0, turn: 1.7, lost: 9.0e+5, road_gap: 2.5e+3, ride: 3.0}
    heading: {constant: 0.3, turn: 6.5, lost: 7.0e+5, new_field: 4.0e+6, road_gap: 1.0e+5}
    deviation: {constant: 1.7, turning: 0.35, disturbance: 2.0}
    acceleration: {state: [3, 4], doubt: 3.0e+4, ride: 1.5e+4, surge: 4.0e+3, thrust: 3.0e+4}
    bias: {state: [6, 7, 8], constant: 15.0, new_bias: 1.0e+8, ride: 10.0, surge: 20.0}
    velocity: {constant: 0.15, settling: 1.5, turning: 0.07, speed: 2.4, sway: 1.5, release: 15.0, ride: 6.0, surge: 25.0, thrust: 5.0}
    rest: {constant: 12.0, shaken: 85.0, guessed: 80.0, unrest: 4.0e+4}
    compass: {constant: 4.3, turn: 0.04, disturbance: 3.0e+3, strong_disturbance: 4.5e+4}
frontend: {_target_: eqf_torch.systems.CarrierImuFrontend, latency: 0.0022, fading: 0.013, euler: true}
integrator: {method: euler}

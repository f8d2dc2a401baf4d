# BROAD, KITTI and simulated journeys. The root holds the folders broad/ and kitti/; see data/README.md.
defaults: [base, _self_]

_target_: eqf_torch.training.AttitudeData
root: ???
sets:
  broad: {rate: 95.0, repeats: 3}
  kitti: {rate: 50.0, repeats: 1}
simulated:
  _target_: eqf_torch.recordings.simulate_journeys
  runs: 16
  platform: [car, plane, robot, walk]
  duration: 150.0
  rate: 25.0
  rest: [0.1, 20.0]
  imu_noise: [0.3, 2.0]
  sensors: []   # a simulated field is too clean to learn a compass's noise from
  aids: null
augment:
  _target_: eqf_torch.recordings.VariantsByName
  augmenters:
    broad/*: {_target_: eqf_torch.recordings.ImuVariants, moving_start: 0.15, walk: 0.2, magnet: 0.1}
    "*": {_target_: eqf_torch.recordings.VehicleVariants}
split:
  validation: [car_0, plane_1, robot_2, walk_3]
  test: [   # every third drive
    09_26_drive_0015, 09_26_drive_0022, 09_26_drive_0029, 09_26_drive_0039, 09_26_drive_0057,
    09_26_drive_0064, 09_26_drive_0086, 09_26_drive_0093, 09_26_drive_0101, 09_28_drive_0002,
    09_29_drive_0071, 09_30_drive_0020, 10_03_drive_0034]

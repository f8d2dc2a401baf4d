# @package _global_
# Trains the legacy filter `Car` on many journeys. For the preset, see car_priors.
defaults:
  - navigation
  - override /system: car
  - override /filter: car

# These too belong to one vehicle, and the filter estimates them.
rate_factors: {system.height_change: 0.0, system.slip_change: 0.0, system.squat_change: 0.0}
trainer: {max_epochs: 20}
data:
  recordings: {runs: 64, platform: [car, car, car, robot], pieces: {rtk_drive: 44, kitti/2011_10_03_drive_0027_extract.p: 16}}

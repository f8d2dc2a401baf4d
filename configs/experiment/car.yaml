# @package _global_
# The preset `car`: eqf-train experiment=car data.recordings.root=FOLDER
defaults:
  - navigation
  - override /system: car
  - override /filter: car

data:
  recordings: {runs: 32, platform: [car, car, car, robot], pieces: {rtk_drive: 44, kitti/2011_10_03_drive_0027_extract.p: 16}}

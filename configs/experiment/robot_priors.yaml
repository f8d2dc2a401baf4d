# @package _global_
# The same for `robot`: eqf-train experiment=robot_priors data.recordings.root=FOLDER
defaults: [navigation_priors, _self_]

init: robot
freeze: ["*.direction"]
data:
  recordings:
    runs: 32
    platform: [robot, robot, robot, car]
    aids: [speed]
    aided: 1.0
    pieces:
      formats/ros1/test1.bag: 20
      rtk_drive: 0
      thor/flight.csv: 0
      kitti/2011_10_03_drive_0027_extract.p: 0
      kitti/2011_09_30_drive_0018_extract.p: 0

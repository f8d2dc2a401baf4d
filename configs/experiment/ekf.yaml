# @package _global_
# The ordinary EKF, on the scenes of experiment=bearing3d.
defaults:
  - bearing3d
  - override /system: ekf

filter: {reset: false}

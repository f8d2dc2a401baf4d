# @package _global_
# The preset `attitude`: eqf-train experiment=ahrs data.root=FOLDER
defaults:
  - adaptive_attitude
  - override /system: ahrs
  - override /filter: ahrs

data:
  sets: {broad: {repeats: 4}, kitti: {repeats: 2}}
  simulated: {runs: 20, platform: [car, plane, robot, walk, drone]}
  augment:
    augmenters:
      "*": {length: 140.0, bias: 0.05}   # some journeys then start under way
  split: {validation: [car_0, plane_1, robot_2, walk_3, drone_4]}
optimiser: {lr: 0.05, weight_decay: 0.015}   # the data holds few faults, so their weights need the prior

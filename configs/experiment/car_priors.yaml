# @package _global_
# The same for `car`: eqf-train experiment=car_priors data.recordings.root=FOLDER
defaults: [navigation_priors, _self_]

init: car
freeze: ["*.direction", "*.ahead"]
data:
  recordings: {runs: 36, platform: car, aids: [velocity, speed], pieces: {rtk_drive: 20, thor/flight.csv: 0}}

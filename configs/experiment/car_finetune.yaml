# @package _global_
# The same for a vehicle on wheels: eqf-train experiment=car_finetune data.root=LOG
defaults:
  - navigation_finetune
  - override /system: car
  - override /filter: car

init: car

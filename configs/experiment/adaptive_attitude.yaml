# @package _global_
# The second release's `attitude`. The present one is `experiment=ahrs`, which builds on this.
defaults:
  - attitude
  - override /system: adaptive_attitude
  - override /filter: adaptive_attitude
  - override /data: hands_and_vehicles

loss: {total: 2.0, honesty: 0.1}
optimiser: {eps: 3.0e-3}   # a weight that the data hardly bears on keeps its first value
trainer: {max_epochs: 12}
monitor: null   # the validation recordings are too few to choose by, and 39 parameters do not overfit
patience: null

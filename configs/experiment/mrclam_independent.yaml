# @package _global_
# A filter for each landmark, as in the paper. Its cost grows only linearly with their number.
defaults:
  - mrclam
  - override /system: bearing2d

system: {turning: true, coordinates: polar, depth_range: [0.4, 10.0]}

# @package _global_
# The numbers of the preset `navigation`, which it writes to model.yaml:
# eqf-train experiment=navigation_priors data.recordings.root=FOLDER
defaults:
  - override /loss: drift
  - override /data: base

init: navigation
init_rate: 1.0
# What belongs to one robot holds still, as does the receiver's own word on its accuracy. So do the deviations that
# the blocks start with: they must cover the worst sensor, and a score over many would narrow them to the usual one.
rate_factors: {"*.lever_arm": 0, "*.delay": 0, "*_sd": 0, "*.gnss.numbers.*noise": 0, "*.gnss.numbers.accuracy_scale": 0}
data:
  recordings:
    _target_: eqf_torch.recordings.mixed_journeys
    runs: 42
    platform: [car, plane, walk]
    aids: [velocity, barometer]
    aided: 0.35
    root: null
    pieces:
      rtk_drive: 14
      thor/flight.csv: 16
      kitti/2011_10_03_drive_0027_extract.p: 8
      kitti/2011_09_30_drive_0018_extract.p: 6
  batch_size: 8
  split: {validation: 0.05, test: 0.05}
loss:
  outages: {first: 50.0, period: 50.0, runs: 1}
optimiser: {lr: 0.15, weight_decay: 0.01}
trainer: {max_epochs: 8, gradient_clip_val: 0.5}
monitor: null
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

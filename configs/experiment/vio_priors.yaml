# @package _global_
# The numbers of the preset `vio`, which it writes to model.yaml: eqf-train experiment=vio_priors data.recordings.root=FOLDER
defaults:
  - override /loss: trajectory
  - override /data: base

init: vio
init_rate: 1.0
# The deviations that the blocks start with must cover the worst rig, and a score over many would narrow them.
# A piece is too short to show where a grade settles, which the caution decides, or how far the mounting wanders.
freeze: ["*.lever_arm", "*.mounting", "*.delay", "*.log_range", "*_sd", "*_wander", "*.steering", "*_bias", "*.adaptive",
  "*.caution", "*.mounting_walk", "*.accuracy_scale", "*.vibration"]
data:
  recordings:
    _target_: eqf_torch.training.visual_runs
    root: null
    real: {visual/euroc_V1_01: 5, visual/kitti_0009: 4, visual/kitti_0039: 3, visual/kitti_0039_images: 4}
    made: {euroc/V1_02_medium: 7, tumvi/room1: 6}
    runs: 12
    seconds: 16.0
  from_truth: 0.0
  batch_size: 4
  split: {validation: 0.06, test: 0}
optimiser: {lr: 0.08}
trainer: {max_epochs: 6, gradient_clip_val: 0.5}
monitor: null
plots: false
metrics: {rmse: null, median: null, nees: null, nis: null, log_likelihood: null}

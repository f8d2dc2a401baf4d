# Simulated journeys, and with recordings.root pieces of the real ones that data/README.md describes.
defaults: [base, _self_]

recordings:
  _target_: eqf_torch.recordings.mixed_journeys
  runs: 48
  platform: [car, plane, walk, plane, car, robot]
  duration: 150.0
  root: null
  pieces:
    rtk_drive: 32
    kitti/2011_10_03_drive_0027_extract.p: 12
    kitti/2011_09_30_drive_0020_extract.p: 2
    kitti/2011_09_30_drive_0027_extract.p: 2
split: {validation: 0.085, test: 0.08}

# KITTI's drives at 100 Hz, as ai-imu-dr prepares them (non-commercial use).
defaults: [base, _self_]

root: ???
folder: kitti
pattern: "*_extract.p"
prepare: {_target_: eqf_torch.recordings.thin_journey, _partial_: true, rate: 20.0}
window: 80.0
repeats: 2
split: {validation: 0.1, test: 0.2}

# KITTI's drives at 100 Hz, as ai-imu-dr prepares them (non-commercial use).
defaults: [base, _self_]

root: ???
folder: kitti
pattern: "*_extract.p"
prepare: {_target_: eqf_torch.recordings.thin_journey, _partial_: true, rate: 33.0}   # any slower hides its dropouts of 60 ms
window: 200.0
repeats: 6
split: {validation: 0.025, test: 0.15}

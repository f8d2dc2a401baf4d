# BROAD's trials, from https://github.com/dlaidig/broad (CC BY 4.0).
defaults: [base, _self_]

root: ???
folder: broad
pattern: "*.mat"
prepare: {_target_: eqf_torch.recordings.average_imu, _partial_: true, rate: 95.0}
augment: {_target_: eqf_torch.recordings.ImuVariants, moving_start: 0.15, walk: 0.3, magnet: 0.2}
repeats: 8
split: {validation: 0.15, test: 0.15, seed: 2}   # of the preset's trials, a slow and a fast one in each part

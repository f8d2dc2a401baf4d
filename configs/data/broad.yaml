# BROAD's trials, from https://github.com/dlaidig/broad (CC BY 4.0).
defaults: [base, _self_]

root: ???
folder: broad
pattern: "*.mat"
prepare: {_target_: eqf_torch.recordings.average_imu, _partial_: true, rate: 95.0}
augment: {_target_: eqf_torch.recordings.ImuVariants, moving_start: 0.15, walk: 0.3, magnet: 0.2}
repeats: 8
split: {validation: 0.07, test: 0.27, seed: 2}   # with this seed the test part has slow and fast trials

# Logs of your own with an IMU and GNSS fixes, in any format that eqf-run reads.
defaults: [csv, _self_]

prepare: {_target_: eqf_torch.recordings.thin_journey, _partial_: true, rate: 20.0}

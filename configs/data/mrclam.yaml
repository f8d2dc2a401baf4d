# UTIAS MRCLAM. Each robot's run is a recording, so validation is by robot.
defaults: [base, _self_]

root: ???
folder: mrclam
pattern: "Robot*_Measurement.*"
split: {validation: 0.2, test: 0.0}   # five robots are too few to spare two
reader: {rate: 5.0}
# Each window starts with no map, so the filter learns to start from many places and not just from five.
window: 450.0
batch_size: 8
# Other floors and speeds turn a robot by other amounts, which the learned turn noise has to allow for.
augment: {_target_: eqf_torch.recordings.miscalibrate, _partial_: true, spread: [0.0, 0.0, 0.1]}

# UTIAS MRCLAM. Each robot's run is a recording, so validation and test are by robot.
defaults: [base, _self_]

root: ???
folder: mrclam
pattern: "Robot*_Measurement.*"
reader: {rate: 5.0}
# Each window starts with no map, so the filter learns to start from many places and not just from five.
window: 350.0
batch_size: 16

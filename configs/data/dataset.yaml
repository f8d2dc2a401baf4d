# A Dataset of your own, whose items are recordings or dictionaries of tensors: data.recordings._target_=MODULE.CLASS
defaults: [base, _self_]

recordings: {_target_: "???"}

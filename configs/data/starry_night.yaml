# UTIAS Starry Night. It is one run, so it is cut in time: three fifths to train on, then validation and test.
defaults: [base, _self_]

root: ???
folder: starry_night
pattern: "dataset3.mat"
split: {in_time: true}
repeats: 4

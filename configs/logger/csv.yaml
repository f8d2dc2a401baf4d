<<: &csv
  _target_: lightning.pytorch.loggers.CSVLogger
  name: ""
  version: ""
each: {csv: *csv}   # for logger=[csv,tensorboard], which Hydra merges into one node

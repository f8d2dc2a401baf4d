# Logs of your own, in any format that eqf-run reads.
defaults: [base, _self_]

root: ???           # a file, a folder, or a list of them
pattern: "*"
reader:             # what the files do not say; the same as the flags of eqf-run
  columns: null
  rate: null
  time_unit: null
  time_format: null
  gyro_unit: null
  acc_unit: null
  quaternion_order: null
  truth_frame: null
  truth_shape: null
  delimiter: null
  decimal: null
  encoding: null
  also: null
  topic: null
  gnss_offset: null
repeats: 4

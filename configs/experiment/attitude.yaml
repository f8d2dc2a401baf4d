# @package _global_
# IMU orientation, on simulated recordings. The other attitude experiments build on this one.
defaults:
  - override /system: attitude
  - override /filter: attitude
  - override /loss: attitude
  - override /data: imu

trainer: {max_epochs: 10}
metrics:
  rmse: {_target_: eqf_torch.training.AttitudeMetric, part: total}   # degrees, as are the next two
  heading: {_target_: eqf_torch.training.AttitudeMetric, part: heading}
  inclination: {_target_: eqf_torch.training.AttitudeMetric, part: inclination}
  within_two_sd: {_target_: eqf_torch.training.AttitudeCoverage}
  # The outputs are pseudo-measurements with no white noise, so their likelihood means nothing.
  nis: null
  log_likelihood: null
  nees: null
  median: null

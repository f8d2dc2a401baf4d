# @package _global_
# A system of your own, on your logs: eqf-train --config-dir mine experiment=own system=NAME data.root=LOGS
defaults:
  - override /filter: standard
  - override /data: csv

# The first values are guesses, and that of the state's gain may be far too small or too large.
optimiser: {lr: 0.2}
rate_factors: {state_gain: 2.5}
trainer: {max_epochs: 25}

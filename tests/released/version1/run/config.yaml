system:
  _target_: eqf_torch.systems.Bearing2D
  turning: false
  coordinates: euclidean
  depth_range: null
data:
  _target_: eqf_torch.training.RecordingData
  split:
    _target_: eqf_torch.training.Split
    validation: 0.2
    test: 0.2
    folds: null
    fold: 0
    in_time: null
    seed: 0
  batch_size: 3
  window: null
  warmup: 0.0
  carry: false
  repeats: 1
  augment: null
  recordings:
    _target_: eqf_torch.recordings.simulate_bearings
    runs: 11
    landmarks: 4
    duration: 1.0
    dt: 0.02
    motion: paper
    input_noise: 0.05
    bearing_noise: 0.003
    dropouts: 0.0
    outliers: 0.0
    seed: 0
filter:
  _target_: eqf_torch.EqF
  state_gain:
    _target_: eqf_torch.Gain
    value: 0.0004
    structure: diagonal
    learn: true
  output_gain:
    _target_: eqf_torch.Gain
    value: 0.0001
    structure: scalar
    learn: true
  initial_covariance:
    _target_: eqf_torch.Gain
    value: 16.0
    structure: diagonal
    learn: true
  input_gain: null
  origin:
    _target_: eqf_torch.FirstMeasurement
    scale: 1.0
    learn: true
  integrator:
    _target_: eqf_torch.Sampled
    method: rk4
    max_step: 0.1
  backend: auto
  interpolation: linear
  equivariant_output: false
  reset: false
  gate: null
loss:
  _target_: eqf_torch.training.WeightedSum
  state:
    _target_: eqf_torch.training.StateError
    kind: log_rms
    scale: 1.0
  nll:
    _target_: eqf_torch.training.TruthNLL
    in_chart: false
    tails: null
  weights:
    state: 1.0
    nll: 0.25
trainer:
  _target_: lightning.pytorch.Trainer
  max_epochs: 2
  gradient_clip_val: 1.0
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  enable_progress_bar: true
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  name: ''
  version: ''
optimiser:
  _target_: torch.optim.Adam
  lr: 0.1
  betas:
  - 0.8
  - 0.95
  weight_decay: 0.0
metrics: {}
seed: 0
dtype: float64
init: null
init_rate: 0.3
resume: false
freeze: []
rate_factors: {}
final_rate: 0.05
monitor: loss
patience: 10
plots: false

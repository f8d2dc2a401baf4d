defaults:
  - _self_
  - system: bearing2d
  - data: simulated
  - filter: paper
  - loss: state_nll
  - trainer: default
  - logger: csv
  - parts: []
  - experiment: null
  - override hydra/job_logging: none

seed: 0
dtype: float64
init: null        # a model file, a filter.pt, a run's folder or a preset to start from, in place of `system` and `filter`
model: null       # or what a model file holds, likewise
fit: false        # in place of training, fit it to the logs of one robot as eqf-run --fit does
train: true       # false only scores the filter, on all the recordings
init_rate: 0.3    # multiplies the learning rate when starting from `init`
resume: false     # a run's folder; or true, to go on in hydra.run.dir if a checkpoint is there

optimiser:
  _target_: torch.optim.Adam
  lr: 0.1         # gains are learned as logarithms, so this is a relative change
  betas: [0.8, 0.95]
  weight_decay: 0.0   # pulls the gains towards their first values
final_rate: 0.05  # the share of the learning rate that is left at the last epoch
scheduler: null   # in place of that cosine, such as {_target_: torch.optim.lr_scheduler.StepLR, step_size: 5}
scheduler_interval: epoch   # or step
rate_factors: {}  # by parameter, such as {noise: 0.1}
freeze: []        # such as [origin, output_gain]

pipeline:         # networks around the filter; see eqf_torch.Pipeline
  before: null
  after: null
  reads: null
  gives: null
  history: 0
  dtype: float32
  weights: null   # a file with the first state_dict of `before`
networks:         # how those, and the networks of `parts`, are trained
  lr: 0.003
  pretrain: 0     # epochs of `before` alone
  frozen: 0       # then epochs of the gains alone; all the rest are end to end
  device: null

monitor: loss     # what chooses the best filter on the validation recordings: loss, a metric, or null for the last
patience: 10      # stop after this many epochs without a better one
metrics: {}       # beside rmse, median, nees, nis and log_likelihood; null takes one out
plots: true
standard_errors: true   # after training on the likelihood, say how well the data determine each number

hydra:
  job:
    name: train
  callbacks:
    compare:
      _target_: eqf_torch.cli.train.sweep.CompareRuns
  help:
    app_name: eqf-train
    template: |
      eqf-train learns the gains of an Equivariant Filter.

      usage: eqf-train [--multirun] [--config-dir FOLDER] [GROUP=CHOICE ...] [KEY=VALUE ...]

        eqf-train                                           learn on simulated bearings
        eqf-train experiment=mrclam data.root=FOLDER        a shipped experiment
        eqf-train init=attitude data=csv data.root=LOG.csv  fine-tune a preset on your log
        eqf-train resume=outputs/DAY/TIME                   go on with a run that was stopped
        eqf-train --multirun optimiser.lr=0.03,0.1          a sweep
        eqf-train hydra.run.dir=FOLDER                      choose where the results go

      --cfg job prints the config, --version the version, and --hydra-help Hydra's own flags.

      Groups:
      $APP_CONFIG_GROUPS
      Keys:
      $CONFIG

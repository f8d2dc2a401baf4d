_target_: eqf_torch.training.loggers.LocalMLflow
experiment_name: eqf-torch
tracking_uri: null   # mlruns/ in the run's folder; or a folder, a database or a server that runs share
run_name: null       # the end of the folder's path
each:
  mlflow:
    _target_: eqf_torch.training.loggers.LocalMLflow
    experiment_name: ${logger.experiment_name}
    tracking_uri: ${logger.tracking_uri}
    run_name: ${logger.run_name}

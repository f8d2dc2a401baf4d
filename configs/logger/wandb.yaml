_target_: eqf_torch.training.loggers.LocalWandb
project: eqf-torch
offline: true   # wandb/ in the run's folder, for `wandb sync`
entity: null
group: null
each:
  wandb:
    _target_: eqf_torch.training.loggers.LocalWandb
    project: ${logger.project}
    offline: ${logger.offline}
    entity: ${logger.entity}
    group: ${logger.group}

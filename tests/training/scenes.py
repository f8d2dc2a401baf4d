"""A small filter and small data, shared so that few kernels are compiled."""

import warnings

import torch
from lightning.pytorch import Trainer

from eqf_torch import EqF, FirstMeasurement, Gain
from eqf_torch.recordings import simulate_bearings
from eqf_torch.systems import Bearing2D
from eqf_torch.training import KeepBest


def paper_filter(system=None, **options):
    options = {"origin": FirstMeasurement()} | options
    gains = Gain(4e-4, structure="diagonal"), 1e-4, Gain(16.0, structure="diagonal")
    return EqF(system or Bearing2D(), *gains, **options).double()


def noisy(runs=8, **options):
    defaults = {"landmarks": 2, "duration": 1.0, "dt": 0.05, "input_noise": 0.05, "bearing_noise": 0.003}
    return simulate_bearings(runs, **defaults | options)


def fit(module, data, epochs, best=None):
    best = best or KeepBest()
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(
        max_epochs=epochs, accelerator="cpu", callbacks=[best], enable_model_summary=False, **quiet
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        trainer.fit(module, data)
    return best


def flat(eqf):
    return torch.nn.utils.parameters_to_vector(eqf.parameters()).detach()

"""The learning rate over a run."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from torch.optim import Optimizer, lr_scheduler

from .networks import Networks

_RATES = ("max_lr", "base_lr")


def cosine(optimiser: Optimizer, final_rate: float, epochs: int, networks: Networks) -> Any:
    """It falls to `final_rate` in each stage of the run."""

    def share(epoch: int) -> float:
        _, first, last = networks.stage(epoch, epochs)
        fall = (1 - math.cos(math.pi * min((epoch - first) / (last - first), 1))) / 2 if last > first else 0
        return 1 - (1 - final_rate) * fall

    return lr_scheduler.LambdaLR(optimiser, share)


def scheduled(
    make: Callable[..., Any], optimiser: Optimizer, each_step: bool, epochs: int, steps: int
) -> Any:
    """A scheduler of PyTorch's as Lightning takes it, with the length of the run where it needs that."""
    given = make.keywords if isinstance(make, partial) else {}
    parameters, arguments = inspect.signature(make).parameters, {}
    each_step |= getattr(make, "func", make) in (lr_scheduler.OneCycleLR, lr_scheduler.CyclicLR)
    for name in {"total_steps", "T_max"} & parameters.keys() - given.keys():
        arguments[name] = steps if each_step else epochs
    # One number would put the networks at the rate of the gains.
    shares = [group["lr"] / (optimiser.defaults["lr"] or 1) for group in optimiser.param_groups]
    for name in _RATES:
        if isinstance(given.get(name), int | float):
            arguments[name] = [given[name] * share for share in shares]  # type: ignore[assignment]
    interval = "step" if each_step else "epoch"
    return {"scheduler": make(optimiser, **arguments), "interval": interval, "monitor": "validation/loss"}

"""Whether a filter that was learned by its likelihood has white innovations, as that assumes."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import torch

from ...filter import EqF
from ...recordings import Recording
from ...recordings.copies import called_by
from ...symmetry.ties import FALSE_ALARM

_ROWS = 20_000
_MATTERS = 0.2  # a correlation that makes the variance of a mean half as large again


@torch.no_grad()
def correlated(eqf: EqF, recording: Recording) -> Iterator[tuple[str, float]]:
    """Each sensor whose neighbouring innovations are plainly correlated, with that correlation."""
    call, keep = (
        called_by(recording[:_ROWS], eqf.system),
        ("innovation", "sensor_nis", "sensor_log_likelihood"),
    )
    signals = {"context": call.context, "accuracy": call.accuracy}
    estimate = eqf(
        call.times, call.inputs, call.outputs, call.origin, keep=keep, on_divergence="flag", **signals
    )
    for name, own in estimate.sensors.items():
        # Their directions alone, so that outliers count no more than others.
        units = torch.nn.functional.normalize(own.innovation[own.measured], dim=-1)
        products = (units[1:] * units[:-1]).sum(-1)
        least = -NormalDist().inv_cdf(FALSE_ALARM) / math.sqrt(max(len(products), 1))
        if (found := float(products.mean())) > max(least, _MATTERS):
            yield name, found

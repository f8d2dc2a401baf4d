"""A filter on a GPU runs on the CPU, where its time loop is fused, and gives its results back."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from ...scan import host
from ...scan.native import threads
from ..estimate import Estimate

Method = TypeVar("Method", bound=Callable[..., Estimate])


def through_cpu(method: Method) -> Method:
    """For a method of `EqF`. Within it the filter, the arguments and all other tensors appear to be on the CPU."""

    @functools.wraps(method)
    def run(layer: Any, *args: Any, **kwargs: Any) -> Estimate:
        threads.mind_fork()
        device = layer.device
        if not host.serves(device, layer.backend):
            if device.type != "cpu" and not host.has_float64(device):
                raise TypeError(
                    f"the filter is on {device}, which has no float64 for its clock and Σ, so it must run through "
                    "the CPU: use backend='auto', outside any torch.func transform"
                )
            return method(layer, *args, **kwargs)
        with (copies := host.Host(device)).running():
            estimate = method(layer, *args, **kwargs)
        timed = estimate._axes > len(estimate.belief.batch)
        return Estimate(layer, copies.give(estimate._results), estimate.belief._map(copies.back), timed)

    return cast(Method, run)

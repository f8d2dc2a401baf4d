"""Bounds on a landmark's distance, which bearings alone can let run to zero or infinity."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

_LONGEST_LOG_STEP = 30.0
"""Far beyond any range of depths, yet the square of such a distance is finite in float32."""
_RUN_OFF = 1e5


def checked_depth_range(depth_range: Sequence[float] | None) -> tuple[float, float] | None:
    if depth_range is None:
        return None
    if len(depth_range) != 2 or not 0 < depth_range[0] < depth_range[1] < math.inf:
        raise ValueError(f"depth_range is {depth_range}; give (nearest, farthest), positive and in order")
    return float(depth_range[0]), float(depth_range[1])


def restrain_depth(correction: Tensor) -> Tensor:
    """Bound the last entry of a vector of the algebra, which is a change of the depth's logarithm."""
    bounded = correction[..., -1:].clamp(-_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
    return torch.cat([correction[..., :-1], bounded], -1)


def depth_has_run_off(observer: Tensor) -> Tensor:
    """The observer's last entry is the first depth over the present one."""
    return (observer[..., -1] < 1 / _RUN_OFF) | (observer[..., -1] > _RUN_OFF)


def log_depth_excess(landmark: Tensor, depth_range: tuple[float, float]) -> Tensor:
    """The logarithm of the factor by which the landmark is too far, `(..., 1)`; zero within the range."""
    log_depth = landmark.square().sum(-1, keepdim=True).log() / 2
    return log_depth - log_depth.clamp(math.log(depth_range[0]), math.log(depth_range[1]))

"""The paper's condition for a landmark's depth to be observable from its bearings."""

import torch
from torch import Tensor

from ..groups.tensors import cross, dot, quarter_turn


def excitation(times: Tensor, velocity: Tensor, landmarks: Tensor, window: float) -> Tensor:
    """δ, the least mean of (vᵀSx)² over any `window` seconds that start at a sample, `(*batch,)`.

    If it is positive, and v and x are bounded, the error system is uniformly observable. It is zero for a
    camera that rests, or heads straight for the landmark, for that long. In space ‖v × x‖² takes its place.

    Args:
        times: `(T,)`, in seconds.
        velocity: the camera's linear velocity v, `(*batch, T, 2 or 3)`.
        landmarks: x, in the same frame, `(*batch, T, 2 or 3)`.
        window: τ.
    """
    shape = tuple(velocity.shape[-2:])
    if shape not in ((*times.shape, 2), (*times.shape, 3)) or landmarks.shape[-2:] != shape:
        shapes = ", ".join(str(tuple(values.shape)) for values in (times, velocity, landmarks))
        raise ValueError(
            f"times, velocity and landmarks have shapes {shapes}; give (T,) and twice (..., T, 2 or 3), "
            "leaving out any angular rate"
        )
    times = times.double() - times[0]
    if not (times.diff() >= 0).all():
        raise ValueError("times is not in order; samples must be in time order")
    if not 0 < window <= times[-1]:
        raise ValueError(f"window is {window}; it must be positive and at most the {times[-1]:g} s given")
    planar = velocity.shape[-1] == 2
    sweep = dot(velocity, quarter_turn(landmarks)) if planar else cross(velocity, landmarks)
    total = torch.cumulative_trapezoid(sweep.double().square().sum(-1), times)
    total = torch.nn.functional.pad(total, (1, 0))

    ends = (times[times <= times[-1] - window] + window).clamp(max=times[-1])
    after = torch.searchsorted(times, ends)
    share = (ends - times[after - 1]) / (times[after] - times[after - 1])
    at_ends = torch.lerp(total[..., after - 1], total[..., after], share)
    return ((at_ends - total[..., : len(ends)]).amin(-1) / window).to(sweep.dtype)

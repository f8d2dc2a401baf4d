"""Input noise that grows with the motion."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ...symmetry import Sample, Signature, System
from ...symmetry.first_values import FirstValues
from .gain import bounded
from .noise import NoiseModel


class MotionNoise(NoiseModel, FirstValues):
    """Multiplies the variance of each input v by 1 + |v| / scale, with a learned scale.

    Wheels slip for each metre driven and each radian turned, so their error follows the path and not the
    clock. `input_gain` is then the noise at rest.

    Args:
        scale: for each input, the size at which its variance has doubled.
        learn: whether an optimiser may change it.
    """

    first_values = ("scale",)
    always_reads_context = False

    def __init__(self, scale: Sequence[float], learn: bool = True) -> None:
        super().__init__()
        if not isinstance(scale, Sequence) or not all(0 < value < math.inf for value in scale):
            raise ValueError(f"scale is {scale}; give a positive number for each input")
        self.scale, self.learn = [float(value) for value in scale], learn
        self.change = nn.Parameter(torch.zeros(len(scale)), requires_grad=learn)

    @property
    def learned_scale(self) -> Tensor:
        return self.change.new_tensor(self.scale) * bounded(self.change).exp()

    def readable(self) -> dict[str, Tensor]:
        return {"scale": self.learned_scale}

    def bind(self, system: System, signature: Signature) -> None:
        if len(self.scale) != system.signature.input_dim:
            raise ValueError(
                f"MotionNoise's scale has {len(self.scale)} numbers, but the system has "
                f"{system.signature.input_dim} inputs; give one for each"
            )

    def process(self, state: Tensor, sample: Sample, features: Tensor) -> tuple[None, Tensor]:
        return None, torch.log1p(sample.input.abs() / self.learned_scale) / 2

    def extra_repr(self) -> str:
        return f"scale=[{', '.join(f'{x:.3g}' for x in self.learned_scale.tolist())}], learn={self.learn}"

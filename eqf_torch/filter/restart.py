"""Starting a part afresh. A gate alone would shut out, for good, every sample that contradicts a wrong estimate."""

import torch
from torch import Tensor

from ..symmetry.algebra import block_diagonal, diagonal_blocks
from .covariance import as_matrix
from .motion import per_part


def count_refusals(refusals: Tensor, measured: Tensor, weight: Tensor) -> Tensor:
    """For each part, how many of its latest samples in a row had no weight."""
    seen, used = (mask.reshape(len(refusals), -1).any(-1) for mask in (measured, weight > 0))
    return torch.where(used, 0, refusals.detach() + seen)


def forget(lost: Tensor, covariance: Tensor, noise: Tensor, initial: Tensor) -> tuple[Tensor, Tensor]:
    """Σ without the lost parts, and the process noise with their Σ₀, which is how the smoother needs it."""
    blocks = diagonal_blocks(as_matrix(initial.to(noise.dtype), len(noise)), len(lost))
    return per_part(~lost, per_part(~lost, covariance).mT), noise + block_diagonal(per_part(lost, blocks))

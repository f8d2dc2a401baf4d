"""Reading a gain that is given in a call, whose axes may be batch, time, diagonal or matrix."""

from collections.abc import Sequence

from torch import Tensor


def _fits(shape: Sequence[int], target: Sequence[int]) -> bool:
    return all(size in (1, goal) or goal == 1 for size, goal in zip(shape[::-1], target[::-1], strict=False))


def _within(shape: Sequence[int], target: Sequence[int]) -> bool:
    """Whether `shape` broadcasts to `target` without enlarging it."""
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(size in (1, goal) for size, goal in pairs)


def read_override(
    name: str, gain: Tensor, sizes: tuple[int, int], leading: Sequence[int]
) -> tuple[Tensor, int]:
    """The gain, and its rank: 0 for scalars, 1 for diagonals and 2 for matrices.

    `leading` is `(*batch, T)`, or `(*batch,)` for Σ₀. A lone diagonal or matrix means what it does in the
    constructor. Otherwise the reading that spells out every leading axis wins, and failing that the only one
    that broadcasts.
    """
    shape = tuple(gain.shape)
    if not shape or (len(shape) <= 2 and shape[0] == shape[-1] and shape[0] in sizes):
        return gain, len(shape)
    readings = [
        rank
        for rank in (2, 1, 0)
        if rank <= len(shape)
        and any(shape[len(shape) - rank :] == (size,) * rank for size in (1, *sizes))
        and _fits(shape[: len(shape) - rank], leading)
    ]
    # With one landmark or one sample, the diagonals (1, d) must not turn into d sequences or samples.
    within = [rank for rank in readings if _within(shape[: len(shape) - rank], leading)]
    if shape[-1] > 1 and within:
        readings = within
    complete = [rank for rank in readings if len(shape) - rank == len(leading)]
    shorter = [rank for rank in readings if len(shape) - rank < len(leading)]
    # Matrices may also bring batch axes of their own, to try many gains on the same data.
    square = [rank for rank in readings if rank == 2 and shape[-1] > 1]
    readings = (square if len(shape) > len(leading) + 1 else []) or complete or shorter or square
    if gain.numel() == 1:
        return gain.reshape(()), 0
    size = sizes[1]
    full = ", ".join(map(str, leading))
    if not readings:
        raise ValueError(
            f"{name} has shape {shape}; it must be (), ({size},) or ({size}, {size}), with or without leading "
            f"axes that broadcast to ({full})"
        )
    if len(readings) > 1 and shape[-1] > 1:
        raise ValueError(
            f"{name} has shape {shape}, which can be read in more than one way; give it all of the leading "
            f"axes ({full}), with size 1 where it is constant"
        )
    rank = readings[0]
    if rank and shape[-1] == 1:
        return gain.reshape(shape[:-rank]), 0
    return gain, rank

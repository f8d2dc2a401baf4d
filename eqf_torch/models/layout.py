"""Where each named block lies in the state, in the group and in Σ."""

from collections.abc import Mapping
from itertools import accumulate

import torch
from torch import Tensor

from ..groups import Euclidean, Product
from .blocks import Block
from .body import ROTATIONS
from .component import Blocks
from .motions.base import MotionModel
from .worlds import Local

HEADING, COURSE, SHIFT = "unaligned_heading", "unaligned_course", "unaligned_position"
"""Errors that no sensor sees, whose variances say what is unknown until the heading is found: a turn of the body about
the vertical, one of its velocity, and a shift along each axis. Only `pose_covariance` reads them."""

_WXYZ = ("qw", "qx", "qy", "qz")


class Layout:
    """The motion's core comes first, then the other rotations, and then all plain numbers as one factor."""

    def __init__(self, motion: MotionModel, world: Local, blocks: Mapping[str, Block]) -> None:
        axes = "xyz" if world.is_flat else "enu"
        velocity = tuple(f"vel_{axis} (m/s)" for axis in axes)
        core = {
            "rotation": (_WXYZ, (f"tilt_{axes[0]} (rad)", f"tilt_{axes[1]} (rad)", "heading (rad)")),
            "velocity": (velocity, velocity),
            "position": (world.names, world.names if world.is_flat else ("east", "north", "up")),
        }
        turns = [key for key, block in blocks.items() if block.rotation]
        plain = {key: block for key, block in blocks.items() if not block.rotation}
        plain |= {HEADING: Block(unit="rad"), COURSE: Block(unit="rad"), SHIFT: Block(unit="m")}
        names = {key: core[key] for key in motion.core}
        names |= {key: (tuple(f"{key}_{q}" for q in _WXYZ), _names(key, blocks[key])) for key in turns}
        names |= {key: (_names(key, block),) * 2 for key, block in plain.items()}

        self.state_names, self.chart_names = (
            tuple(x for pair in names.values() for x in pair[k]) for k in (0, 1)
        )
        self.sizes, self.dims = ({key: len(pair[k]) for key, pair in names.items()} for k in (0, 1))
        self.rows = {
            key: slice(end - dim, end)
            for (key, dim), end in zip(self.dims.items(), accumulate(self.dims.values()), strict=True)
        }
        starts = dict(zip(names, accumulate(self.sizes.values(), initial=0), strict=False))
        self.quaternions = [list(range(starts[key], starts[key] + 4)) for key in ("rotation", *turns)]
        self.group = Product(
            *motion.groups(world), *[ROTATIONS] * len(turns), Euclidean(sum(x.size for x in plain.values()))
        )

    def split(self, state: Tensor) -> Blocks:
        return dict(zip(self.sizes, state.split(list(self.sizes.values()), -1), strict=True))

    def join(self, blocks: Blocks) -> Tensor:
        return torch.cat([blocks[key] for key in self.sizes], -1)

    def split_chart(self, vector: Tensor) -> Blocks:
        return dict(zip(self.dims, vector.split(list(self.dims.values()), -1), strict=True))

    def vector(self, blocks: Blocks, like: Tensor) -> Tensor:
        """In the chart or the algebra, with zeros for the blocks that are left out."""
        return torch.cat(
            [blocks[key] if key in blocks else like.new_zeros(dim) for key, dim in self.dims.items()]
        )

    def matrix(self, blocks: Mapping[tuple[str, str], Tensor], like: Tensor) -> Tensor:
        """The identity, but for these blocks by their rows and columns."""
        rows = []
        for key, dim in self.dims.items():
            own = {column: block for (row, column), block in blocks.items() if row == key}
            own.setdefault(key, torch.eye(dim, dtype=like.dtype, device=like.device))
            rows.append(self.row(own))
        return torch.cat(rows)

    def row(self, blocks: Blocks) -> Tensor:
        """A matrix with a column for each coordinate, from some of its blocks. They may have leading axes."""
        padded = [
            torch.nn.functional.pad(block, (self.rows[key].start, self.group.dim - self.rows[key].stop))
            for key, block in blocks.items()
        ]
        return sum(padded[1:], padded[0])


def _names(key: str, block: Block) -> tuple[str, ...]:
    ends = {1: [""], 3: ["_x", "_y", "_z"]}.get(block.size, [f"_{k}" for k in range(block.size)])
    return tuple(f"{key}{end}" + f" ({block.unit})" * bool(block.unit) for end in ends)

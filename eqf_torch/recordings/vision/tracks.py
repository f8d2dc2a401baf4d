"""Feature tracks, and the slots in which a camera's sensor model takes them."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from .calibration import Calibration


@dataclass(frozen=True, eq=False)
class Tracks:
    """A row for each sighting of a feature, in the order of the frames.

    Args:
        stamps: of every frame, with or without features, in int64 nanoseconds that rise.
        frames: for each sighting, the place of its frame in `stamps`.
        ids: integers, the same in each sighting of a feature.
        pixels: `(sightings, 2)`, u and v in the image as it was taken.
        deviations: for each sighting, its standard deviation in pixels, if the tracker gives one.
    """

    stamps: ndarray
    frames: ndarray
    ids: ndarray
    pixels: Tensor
    deviations: Tensor | None = None

    def __post_init__(self) -> None:
        count = len(self.frames)
        shapes = {"ids": (count,), "pixels": (count, 2), "deviations": (count,)}
        for name, shape in shapes.items():
            if (values := getattr(self, name)) is not None and tuple(values.shape) != shape:
                raise ValueError(
                    f"{name} has shape {tuple(values.shape)}; it must be {shape}, to match frames"
                )
        if self.stamps.dtype.kind != "i" or (np.diff(self.stamps) <= 0).any():
            raise ValueError("stamps must be integer nanoseconds that rise")
        if (np.diff(self.frames, prepend=0, append=len(self.stamps) - 1) < 0).any():
            raise ValueError(f"frames must be in order, from 0 to {len(self.stamps) - 1}")
        if self.deviations is not None and not (self.deviations > 0).all():
            raise ValueError("deviations must be above zero")


def camera_readings(tracks: Tracks, calibration: Calibration, slots: int) -> Tensor:
    """For each frame what a `Camera` reads: its pose, and each slot's id and ray, or NaN. Gradients pass."""
    rays = calibration.rays(tracks.pixels.double().nan_to_num())
    if tracks.deviations is not None:
        rays = rays / tracks.deviations[:, None]
    ids = np.unique(tracks.ids, return_inverse=True)[1] % 2**23 + 1  # float32 holds these
    usable = (rays.isfinite().all(1) & tracks.pixels.isfinite().all(1)).numpy()
    chosen = _allotted(tracks, tracks.pixels.detach().numpy(), usable, slots)
    table = torch.cat([torch.from_numpy(ids)[:, None].to(rays), rays], 1)
    table = torch.cat([table, table.new_full((1, 4), torch.nan)])[torch.from_numpy(chosen)]
    pose = table.new_tensor(calibration.pose or (torch.nan,) * 7)
    return torch.cat([pose.expand(len(table), -1), table.flatten(1)], 1)


def _allotted(tracks: Tracks, pixels: ndarray, usable: ndarray, slots: int) -> ndarray:
    """For each frame and slot a sighting, or -1. A track keeps its slot; a free one goes to the most isolated."""
    chosen, held = np.full((len(tracks.stamps), slots), -1), dict[int, int]()
    edges = np.searchsorted(tracks.frames, np.arange(len(chosen) + 1))
    places = pixels[:, 0] + 1j * pixels[:, 1]
    for row, first, last in zip(chosen, edges, edges[1:], strict=False):
        rows = first + np.flatnonzero(usable[first:last])
        seen = dict(zip(tracks.ids[rows].tolist(), rows.tolist(), strict=True))
        held = {id: slot for id, slot in held.items() if id in seen}
        row[list(held.values())] = [seen.pop(id) for id in held]
        waiting, free = np.array(list(seen.values()), int), np.flatnonzero(row < 0)
        room = np.abs(places[waiting, None] - places[row[row >= 0]]).min(1, initial=1e9)
        for slot in free[: len(waiting)]:
            best = room.argmax()
            row[slot], held[int(tracks.ids[waiting[best]])] = waiting[best], slot
            room = np.minimum(room, np.abs(places[waiting] - places[waiting[best]]))
            room[best] = -1
    return chosen

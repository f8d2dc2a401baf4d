"""Following corners from image to image by pyramidal Lucas-Kanade optical flow."""

from array import array
from dataclasses import dataclass, fields

import cv2
import numpy as np
import torch
from numpy import ndarray

from ..calibration import Calibration
from . import patches
from .epipolar import rigid

_COUNT = 80
_WINDOW = 15  # px
_COARSEST = 30  # px across the top of the pyramid, at the least
_ROUND_TRIP = 1.0  # px by which the flow back may miss its start
_PULL = 2.0  # px by which the patch may disagree with the flow
_ALIKE = 0.8  # the correlation with its patch below which a track ends
_FRESH = 0.95  # and that below which the patch is taken anew
_STRETCH = 1.4  # of a patch, beyond which it is taken anew
_QUALITY = 0.01  # of the best corner
_SPACING = 0.35  # of that of an even grid
_DARK = 1.5  # grey levels of contrast
_EDGE = patches.RADIUS + 1


@dataclass
class _Features:
    """A row for each live track. ``warps`` take its patch into the image, and ``speeds`` are in px/s."""

    ids: ndarray
    warps: ndarray
    patches: ndarray
    speeds: ndarray

    @property
    def points(self) -> ndarray:
        return self.warps[:, :, 2]

    def only(self, kept: ndarray | slice) -> "_Features":
        return _Features(*(getattr(self, x.name)[kept] for x in fields(self)))

    def joined(self, other: "_Features") -> "_Features":
        return _Features(
            *(np.concatenate([getattr(self, x.name), getattr(other, x.name)]) for x in fields(self))
        )


class Tracker:
    """Takes images of the calibration's size one at a time, and holds only the last."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration, self._size = calibration, np.array(calibration.resolution)
        self._spacing = _SPACING * float(np.sqrt(self._size.prod() / _COUNT))
        self._levels = max(int(np.ceil(np.log2(self._size.min() / _COARSEST))), 1)
        self._equaliser = cv2.createCLAHE(3.0, (8, 8))
        self._last: ndarray = np.empty(0)
        self._stamp = self._frames = self._next_id = 0
        self._rows = array("d")
        self._live = self._started(np.empty(0), np.empty((0, 2)), np.empty((0, 2)))

    def add(self, stamp: int, image: ndarray) -> None:
        """The next image, in 8 bits of grey, and its time in nanoseconds."""
        # The flow needs a steady brightness. The patches fit their own, and are more exact without equalisation.
        equalised = self._equaliser.apply(image)
        smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 0.7)
        if _is_dark(image):
            self._live = self._live.only(slice(0))
        else:
            if len(self._live.ids):
                self._follow(equalised, smooth, (stamp - self._stamp) / 1e9)
            self._replenish(equalised, smooth)
        live = self._live
        self._rows.extend(np.c_[np.full(len(live.ids), self._frames), live.ids, live.points].ravel())
        self._last, self._stamp, self._frames = equalised, stamp, self._frames + 1

    def sightings(self) -> dict[str, ndarray]:
        """The ``frames``, ``ids`` and ``pixels`` of ``Tracks``. A corner that was seen only once is left out."""
        rows = np.array(self._rows).reshape(-1, 4)
        frames, ids = rows[:, :2].T.astype(np.int64)
        kept = np.bincount(ids)[ids] > 1
        return {"frames": frames[kept], "ids": ids[kept], "pixels": rows[kept, 2:].astype(np.float32)}

    def _follow(self, image: ndarray, smooth: ndarray, interval: float) -> None:
        live, start = self._live, self._live.points.copy()
        found, warps, alike = self._matched(image, smooth, live, live.speeds * interval)
        if not found.all():
            # A track that is new, or that met a jolt, does better from the flow of its neighbours.
            lost = np.flatnonzero(~found)
            guess = _nearby(start[lost], start[found], warps[found, :, 2] - start[found])
            found[lost], warps[lost], alike[lost] = self._matched(image, smooth, live.only(lost), guess)
        rays = self._calibration.rays(torch.from_numpy(np.stack([start, warps[:, :, 2]]))).numpy()
        found &= np.isfinite(rays).all(axis=(0, 2))
        found[found] = rigid(*rays[:, found])
        live.warps, live.speeds = warps, (warps[:, :, 2] - start) / interval
        stretch = abs(np.log(np.linalg.svd(warps[:, :, :2], compute_uv=False))).max(1)
        stale = found & ((alike < _FRESH) | (stretch > np.log(_STRETCH)))
        live.patches[stale] = patches.templates(smooth, live.points[stale])
        live.warps[stale] = patches.unwarped(live.points[stale])
        # Of two tracks that have run together, the older stays.
        apart = np.linalg.norm(live.points[:, None] - live.points, axis=2) > self._spacing / 4
        self._live = live.only(found & ~(np.tril(~apart, -1) & found).any(1))

    def _matched(
        self, image: ndarray, smooth: ndarray, live: _Features, guess: ndarray
    ) -> tuple[ndarray, ndarray, ndarray]:
        """Whether each feature was found near its guessed flow, its warp, and its patch's correlation."""
        there, forward = self._flow(self._last, image, live.points, guess)
        back, backward = self._flow(image, self._last, there, -guess)
        found = forward & backward & (np.linalg.norm(back - live.points, axis=1) < _ROUND_TRIP)
        warps = np.concatenate([live.warps[:, :, :2], there[..., None]], 2)
        warps, alike = patches.aligned(smooth, live.patches, warps)
        points = warps[:, :, 2]
        found &= (alike > _ALIKE) & (np.linalg.norm(points - there, axis=1) < _PULL)
        return found & ((points >= _EDGE) & (points <= self._size - 1 - _EDGE)).all(1), warps, alike

    def _flow(
        self, first: ndarray, second: ndarray, points: ndarray, guess: ndarray
    ) -> tuple[ndarray, ndarray]:
        moved, status, _ = cv2.calcOpticalFlowPyrLK(
            first,
            second,
            points.astype(np.float32),
            (points + guess).clip(0, self._size - 1).astype(np.float32),
            winSize=(_WINDOW, _WINDOW),
            maxLevel=self._levels,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        return moved.reshape(-1, 2).astype(np.float64), status.ravel() > 0

    def _replenish(self, image: ndarray, smooth: ndarray) -> None:
        live = self._live
        if len(live.ids) > 0.9 * _COUNT:  # finding corners costs more than following them
            return
        free = np.zeros_like(image)
        free[2 * _EDGE : -2 * _EDGE, 2 * _EDGE : -2 * _EDGE] = 255
        for u, v in live.points.round().astype(int).tolist():
            cv2.circle(free, (u, v), round(self._spacing), 0, -1)
        corners = cv2.goodFeaturesToTrack(
            image, _COUNT - len(live.ids), _QUALITY, self._spacing, mask=free, blockSize=5
        )
        if corners is not None:
            points = corners.reshape(-1, 2).astype(np.float64)
            self._live = live.joined(self._started(smooth, points, _nearby(points, live.points, live.speeds)))

    def _started(self, smooth: ndarray, points: ndarray, speeds: ndarray) -> _Features:
        ids = self._next_id + np.arange(len(points))
        self._next_id += len(points)
        return _Features(ids, patches.unwarped(points), patches.templates(smooth, points), speeds)


def _nearby(points: ndarray, known: ndarray, values: ndarray) -> ndarray:
    """For each point, the median of the values at the nearest known ones."""
    if not len(known):
        return np.zeros_like(points)
    nearest = np.linalg.norm(points[:, None] - known, axis=2).argsort(axis=1)[:, :3]
    return np.median(values[nearest], axis=1)


def _is_dark(image: ndarray) -> bool:
    """Whether it shows nothing but the sensor's noise, which unlike a scene is gone from a small copy."""
    contrast = cv2.resize(image, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA).std()
    return bool(contrast < max(_DARK, 0.3 * image[::4, ::4].std()))

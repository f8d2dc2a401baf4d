"""Feature tracks along any path, with a tracker's faults."""

import numpy as np
import torch
from numpy import ndarray

from ..resample import interpolate, interpolate_quaternions
from ..vision.calibration import Calibration
from ..vision.tracks import Tracks

_LONGEST_GAP = 0.06  # s of the poses that are bridged


def simulate_tracks(
    poses: tuple[ndarray, ndarray],
    calibration: Calibration,
    *,
    rate: float = 20.0,
    count: int = 50,
    ranges: tuple[float, float] = (2.0, 8.0),
    noise: float = 1.0,
    drift: float = 0.0,
    loss: float = 0.01,
    false: float = 0.0,
    seed: int = 0,
) -> Tracks:
    """A track that ends gives way to a new landmark anywhere in the image. Frames in a gap of the poses are dark.

    Args:
        poses: stamps in nanoseconds, and the IMU's x, y, z, qw, qx, qy, qz at each.
        calibration: the true one. The tracks' stamps are late by its `delay`.
        rate, count: frames in a second, and tracks in a frame.
        ranges: the least and the greatest of a new landmark, in metres.
        noise, drift: in pixels, the white noise of a sighting, and the step of a track's random walk.
        loss: the chance that a track ends at a frame.
        false: the share of tracks that follow something which moves, or that leap to another feature.
    """
    from scipy.spatial.transform import Rotation  # slow to import

    draw, size, (ticks, path) = np.random.default_rng(seed), np.array(calibration.resolution), poses
    stamps = ticks[0] + np.arange(0, ticks[-1] - ticks[0] + 1, round(1e9 / rate))
    places = interpolate(stamps, ticks, path[:, :3], _LONGEST_GAP)
    turns = interpolate_quaternions(stamps, ticks, path[:, 3:], _LONGEST_GAP)
    mount = np.array(calibration.pose or (0, 0, 0, 1, 0, 0, 0))
    mounting = Rotation.from_quat(np.roll(mount[3:], -1)).as_matrix()
    rays = calibration.rays(torch.from_numpy(draw.uniform(0, size - 1, (5000, 2)))).numpy()
    rays = rays[np.isfinite(rays).all(1)]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)

    ids, points, slips, speeds = np.arange(count) - count, np.zeros((count, 3)), *np.zeros((2, count, 2))
    alive, leaps, sightings = np.zeros(count, bool), np.zeros(count, bool), []
    for frame, (place, turn) in enumerate(zip(places, turns, strict=True)):
        if np.isnan(place + turn[0]).any():
            alive[:] = False
            continue
        body = Rotation.from_quat(np.roll(turn, -1)).as_matrix()
        axes, centre = body @ mounting, place + body @ mount[:3]
        seen = (points - centre) @ axes
        slips += speeds + drift * draw.normal(size=slips.shape)
        slips += (leaps & (draw.random(count) < 0.1))[:, None] * 15 * draw.normal(size=slips.shape)
        pixels = calibration.project(torch.from_numpy(seen)).numpy() + slips
        distance = np.linalg.norm(seen, axis=1)
        alive &= (seen[:, 2] > rays[:, 2].min() * distance) & (distance > ranges[0] / 5)
        alive &= ((pixels >= 0) & (pixels <= size - 1)).all(1) & (draw.random(count) >= loss)

        new = np.flatnonzero(~alive)
        fresh = (
            draw.choice(rays, len(new)) * ranges[0] * (ranges[1] / ranges[0]) ** draw.random((len(new), 1))
        )
        points[new], pixels[new] = (
            centre + fresh @ axes.T,
            calibration.project(torch.from_numpy(fresh)).numpy(),
        )
        ids[new], slips[new], alive[new] = ids.max() + 1 + np.arange(len(new)), 0, True
        kind = draw.random(len(new)) / max(false, 1e-12)
        leaps[new], speeds[new] = (
            kind < 0.5,
            ((kind >= 0.5) & (kind < 1))[:, None] * draw.normal(size=(len(new), 2)),
        )
        sightings.append(np.c_[np.full(count, frame), ids, pixels + noise * draw.normal(size=pixels.shape)])
    table = np.concatenate(sightings)
    frames, names = table[:, :2].T.astype(np.int64)
    return Tracks(stamps + round(calibration.delay * 1e9), frames, names, torch.from_numpy(table[:, 2:]))

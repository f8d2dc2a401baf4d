"""The least-squares fit of hard and soft iron.

A reading is A Rᵀ h + c, for the soft iron A, the hard iron c and the local field h. The orientation R comes from the
gyroscope and accelerometer alone, so its heading drifts, and h has a bearing of its own in each few seconds. Unlike
an ellipsoid, this needs no turn through every direction, and finds a skew between the sensors too.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

_STRETCHES = 6  # first guesses, in case a magnet spoils part of the log
_FLOOR = 0.01  # of the field: errors of a room and a sensor, which no number of readings averages away
_SOFT_PRIOR, _HARD_PRIOR, _LAG_PRIOR = 0.05, 3.0, 0.05  # deviations of A, of c over the field, and in s
_INDEPENDENT = 10  # readings that a whole log is worth, since the errors of a place last


class Readings(NamedTuple):
    field: ndarray
    """`(N, 3)`, scaled to about 1."""
    rotation: ndarray
    """`(N, 3, 3)`, from the sensor to a level frame."""
    rate: ndarray
    window: ndarray


class Fit(NamedTuple):
    soft: ndarray
    hard: ndarray
    lag: float
    parts: ndarray
    """The field's horizontal and vertical parts."""
    error: float = math.inf
    """The median distance from a reading, over the field's strength."""
    doubt: float = math.inf
    """The standard deviation of the headings that it gives, in radians."""


def fit_iron(readings: Readings) -> tuple[Fit, Fit]:
    """The best fit with no iron, and the best with it."""
    rows = np.arange(len(readings.field))
    plain = _refined(readings, _guess(readings, np.zeros(3)), iron=False)
    guesses = [
        _guess(readings, _hard_iron(readings, some)) for some in (rows, *np.array_split(rows, _STRETCHES))
    ]
    return plain, _refined(readings, min([plain, *guesses], key=lambda guess: guess.error), iron=True)


def share_without_iron(readings: Readings, fit: Fit) -> float:
    """The share of the readings that belie the fit, and show its field as they are."""
    bare = Fit(np.cbrt(np.linalg.det(fit.soft)) * np.eye(3), np.zeros(3), fit.lag, fit.parts)
    with_iron, without = (np.linalg.norm(_misses(readings, one)[0], axis=1) for one in (fit, bare))
    return float(np.mean((without < 2 * fit.error) & (with_iron > 4 * fit.error)))


def _by_window(readings: Readings, values: ndarray) -> ndarray:
    """For each reading, the sum of `values` over its window."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(readings.window, prepend=-1)))[readings.window]


def spread(readings: Readings) -> float:
    """About the variance in rad² with which the sensor turns about its busiest axis.

    It is taken over half a minute at a time, in which the heading drifts little, and where the turning is greatest.
    """
    groups = np.split(readings.rotation, np.flatnonzero(np.diff(readings.window // 6)) + 1)
    return max(1 - np.linalg.svd(group.mean(0), compute_uv=False)[1] ** 2 for group in groups)


def horizontal(readings: Readings, field: ndarray) -> ndarray:
    return np.einsum("nij,nj->ni", readings.rotation[:, :2], field) @ [1, 1j]


def _hard_iron(readings: Readings, some: ndarray) -> ndarray:
    """The c for which R (reading - c) is steadiest within each window."""
    counts = _by_window(readings, np.ones((len(readings.field), 1, 1)))
    terms = np.concatenate([readings.rotation, readings.rotation @ readings.field[..., None]], -1)
    terms = (terms - _by_window(readings, terms) / counts)[some].reshape(-1, 4)
    normal = terms.T @ terms / len(some)
    return np.linalg.solve(normal[:3, :3] + 1e-4 * np.eye(3), normal[:3, 3])


def _guess(readings: Readings, hard: ndarray) -> Fit:
    field = readings.field - hard
    parts = np.median([abs(horizontal(readings, field)), (readings.rotation[:, 2] * field).sum(1)], axis=1)
    fit = Fit(np.eye(3), hard, 0.0, parts)
    return fit._replace(error=float(np.median(np.linalg.norm(_misses(readings, fit)[0], axis=1))))


def _misses(readings: Readings, fit: Fit, weights: ndarray | float = 1.0) -> tuple[ndarray, ndarray, ndarray]:
    """The residuals, their slopes `(N, 3, 15)` by the fit's numbers, and those by each window's bearing.

    All are over the field's strength.
    """
    corrected = (readings.field - fit.hard) @ np.linalg.inv(fit.soft).T
    corrected = corrected - fit.lag * np.cross(readings.rate, corrected)
    bearing = np.angle(_by_window(readings, weights * horizontal(readings, corrected)))[:, None]
    x, y, up = readings.rotation.transpose(1, 0, 2)
    north, west = np.cos(bearing) * x + np.sin(bearing) * y, np.cos(bearing) * y - np.sin(bearing) * x
    field = fit.parts[0] * north + fit.parts[1] * up
    sweep = np.cross(readings.rate, field)
    field = field + fit.lag * sweep
    slopes = [
        np.einsum("ij,nk->nijk", np.eye(3), field).reshape(-1, 3, 9),
        np.broadcast_to(np.eye(3), (len(field), 3, 3)),
        fit.soft @ np.stack([sweep, north, up], -1),
    ]
    strength = max(np.linalg.norm(fit.parts) * abs(np.cbrt(np.linalg.det(fit.soft))), 1e-9)
    residuals = readings.field - field @ fit.soft.T - fit.hard
    return residuals / strength, np.concatenate(slopes, -1) / strength, west @ fit.soft.T


def _refined(readings: Readings, fit: Fit, iron: bool) -> Fit:
    """Gauss-Newton under Cauchy's weights, with the bearings eliminated. Without `iron`, A and c stay."""
    free, weights = slice(0 if iron else 12, None), np.ones(len(readings.field))
    for _ in range(12 if iron else 3):
        residuals, slopes, turn = _misses(readings, fit, weights)
        sizes = np.linalg.norm(residuals, axis=1)
        error = max(np.median(sizes), _FLOOR)
        weights = 1 / (1 + (sizes / (2 * error)) ** 2)
        along = _by_window(readings, weights[:, None] * np.einsum("ni,nij->nj", turn, slopes))
        along = along / _by_window(readings, weights * (turn**2).sum(1))[:, None]
        slopes = slopes - turn[..., None] * along[:, None]
        # Noise that is new at each reading does average away.
        white = np.median(np.linalg.norm(np.diff(residuals, axis=0), axis=1)) ** 2 / 2
        variance = max(error**2 - white, _FLOOR**2) / _INDEPENDENT + white / len(sizes)
        weighted = (slopes * weights[:, None, None]).reshape(-1, 15) / (len(sizes) * variance)
        numbers = np.r_[(fit.soft - np.eye(3)).ravel(), fit.hard, fit.lag, fit.parts]
        hard_prior = _HARD_PRIOR * np.linalg.norm(fit.parts) + 1e-9
        prior = np.r_[9 * [_SOFT_PRIOR], 3 * [hard_prior], _LAG_PRIOR, 1e3, 1e3] ** -2
        normal = weighted.T @ slopes.reshape(-1, 15) + np.diag(prior)
        numbers[free] += np.linalg.solve(
            normal[free, free], (weighted.T @ residuals.ravel() - prior * numbers)[free]
        )
        fit = Fit(np.eye(3) + numbers[:9].reshape(3, 3), numbers[9:12], numbers[12], numbers[13:])
    level_share = fit.parts[0] / np.linalg.norm(fit.parts)
    doubt = np.sqrt(np.mean(np.sum(along * np.linalg.solve(normal, along.T).T, 1))) / (
        abs(level_share) + 1e-9
    )
    error = np.median(np.linalg.norm(_misses(readings, fit, weights)[0], axis=1))
    return fit._replace(error=float(error), doubt=float(doubt))

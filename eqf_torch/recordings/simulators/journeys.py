"""Drives and flights over the WGS-84 Earth, as an IMU and a GNSS receiver would log them.

The IMU's signals come from differences of the track in Earth-fixed axes, and share no equation with the filter.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymap3d
import torch
from numpy import ndarray
from pymap3d import rcurve

from ...systems import earth
from ..journey import AIDS, Aid, journey, wxyz
from ..recording import Recording

Span = float | Sequence[float]


class _Platform(NamedTuple):
    speeds: tuple[float, float]
    acceleration: float
    """The most, along the track and across it."""
    turn_rate: float
    slope: float
    stops: float
    """The share of the changes of speed that end at rest."""
    sway: float
    """Radians of rocking."""


_PLATFORMS = {
    "car": _Platform((4.0, 25.0), 2.5, 0.45, 0.025, 0.2, 0.003),
    "robot": _Platform((0.5, 1.8), 0.7, 0.6, 0.03, 0.2, 0.012),
    "plane": _Platform((18.0, 35.0), 5.0, 0.35, 0.08, 0.0, 0.04),
    "walk": _Platform((1.0, 1.7), 1.0, 1.0, 0.03, 0.15, 0.04),
    "drone": _Platform((0.3, 1.2), 2.0, 0.5, 0.0, 0.0, 0.02),
}
_G = 9.81
_WANDER = 300.0  # s over which a receiver's slow error forgets itself


def simulate_journeys(
    runs: int = 1,
    *,
    platform: str | Sequence[str] = "car",
    duration: float = 180.0,
    rate: float = 50.0,
    rest: Span = 5.0,
    imu_noise: Span = 1.0,
    fix_rate: Span = 1.0,
    fix_sd: Span = 0.5,
    white: Span = 1.0,
    lever_arm: float = 0.0,
    delay: float = 0.0,
    any_mounting: bool = True,
    start: Sequence[float] = (48.0, 11.0, 500.0),
    sensors: Sequence[str] = ("position",),
    aids: Sequence[str] | None = tuple(AIDS),
    seed: int = 0,
) -> list[Recording]:
    """Journeys with any heading. The truth is latitude, longitude, height, the quaternion and the velocity.

    Where a pair is given for a number, each run draws its own from that range, evenly in the logarithm.

    Args:
        platform: "car", "robot" (slow, on wheels), "plane", "walk" or "drone" (a multirotor in a hall); or a list,
            which the runs take in turn.
        rate, fix_rate: of the IMU and the fixes, in Hz.
        rest: the seconds before it moves. With none it starts under way, as a plane always does.
        imu_noise: multiplies the errors of a consumer IMU; 0.1 is a survey unit, and 3 a poor phone.
        fix_sd: the horizontal deviation that the fixes have and report, in metres.
        white: the share of their variance that is white noise. The rest wanders over minutes.
        lever_arm, delay: the deviations from which each run draws these, in metres and seconds.
        any_mounting: turn the IMU at random; otherwise its axes are forward, left and up.
        start: latitude, longitude and height.
        sensors: which of the aids are simulated.
        aids: the columns of the recording, as for `read_recording`; None makes one for the attitude filter.
    """
    platforms = [platform] if isinstance(platform, str) else list(platform)
    for kind, given, known in (("platform", platforms, _PLATFORMS), ("sensors", sensors, AIDS)):
        if unknown := set(given) - known.keys():
            raise ValueError(f"{kind} names {min(unknown)!r}; use {', '.join(known)}")
    if not (runs >= 1 and rate > 0 and duration * rate >= 10):
        raise ValueError(
            f"runs is {runs}, duration {duration} and rate {rate}; give a run or more of 10 samples or more"
        )
    from scipy.spatial.transform import Rotation

    recordings = []
    for run in range(runs):
        draw, kind = np.random.default_rng([seed, run]), platforms[run % len(platforms)]
        resting, noise, fixes, deviation, share = (
            _drawn(x, draw) for x in (rest, imu_noise, fix_rate, fix_sd, white)
        )
        times = np.arange(round(duration * rate) + 1) / rate
        velocity, attitude, speed = platform_motion(kind, times, resting, draw)
        mounting = Rotation.from_quat(draw.normal(size=4) if any_mounting else [0, 0, 0, 1])
        attitude, places = attitude * mounting, _track(velocity, 1 / rate, start)
        imu = _spoilt(_felt(places, velocity, attitude, 1 / rate), noise, speed, 1 / rate, draw)

        stamps = np.arange(draw.uniform(0, 1 / fixes), duration, 1 / fixes)
        arm, taken = attitude.apply(draw.normal(0, lever_arm, 3)), stamps - abs(draw.normal(0, delay))
        deviations = deviation * np.array([1, 1, 2])
        errors = share**0.5 * draw.normal(size=(len(stamps), 3)) + (1 - share) ** 0.5 * _wander(
            stamps, _WANDER, draw
        )
        antenna = _at(taken, times, np.c_[places, arm, velocity + np.gradient(arm, 1 / rate, axis=0)])
        fixed = np.stack(
            pymap3d.enu2geodetic(*(antenna[:, 3:6] + deviations * errors).T, *antenna[:, :3].T), 1
        )
        dip = np.arctan(2 * np.tan(np.radians(start[0])))
        field = attitude.inv().apply([0, 48 * np.cos(dip), -48 * np.sin(dip)])
        everything = {
            "position": Aid(stamps, fixed, deviations),
            "velocity": Aid(stamps, antenna[:, 6:] + draw.normal(0, 0.1, errors.shape), 0.1),
            "barometer": Aid(
                times,
                places[:, 2] + 40 + _wander(times, _WANDER, draw)[:, 0] + draw.normal(0, 0.3, len(times)),
            ),
            "magnetometer": Aid(times, field + draw.normal(0, 1, 3) + draw.normal(0, 0.5, field.shape)),
            "speed": Aid(times, speed * draw.normal(1, 0.02) * draw.normal(1, 0.003, len(times))),
        }
        truth = np.c_[places, wxyz(attitude.as_quat()), velocity]
        truth[:, 1] = (truth[:, 1] + 180) % 360 - 180
        recordings.append(
            journey(f"{kind}_{run}", times, imu, {name: everything[name] for name in sensors}, truth, aids)
        )
    return recordings


def _drawn(span: Span, draw: np.random.Generator) -> float:
    return float(np.exp(draw.uniform(*np.log(span))) if isinstance(span, Sequence) else span)


def _at(stamps: ndarray, times: ndarray, values: ndarray) -> ndarray:
    from scipy.interpolate import CubicSpline

    return CubicSpline(times, values)(stamps)


def _smooth(values: ndarray, span: float, step: float) -> ndarray:
    """A constant stays exactly constant, so that rest is rest."""
    window = np.hanning(2 * round(span / step / 2) + 3)
    return np.convolve(np.pad(values, len(window) // 2, "edge"), window / window.sum(), "valid")


def _wander(times: ndarray, span: float, draw: np.random.Generator) -> ndarray:
    """Three Gauss-Markov processes of unit variance."""
    from scipy.signal import lfilter

    kept = np.exp(-np.diff(times[:2]).sum() / span)
    kicks = draw.normal(size=(len(times), 3))
    kicks[1:] *= (1 - kept**2) ** 0.5
    return lfilter([1], [1, -kept], kicks, axis=0)


def platform_motion(
    kind: str, times: ndarray, rest: float, draw: np.random.Generator
) -> tuple[ndarray, Any, ndarray]:
    """The velocity of the IMU, the attitude of the body, and its speed along the track."""
    from scipy.spatial.transform import Rotation

    platform, step = _PLATFORMS[kind], times[1]
    first = 0.0 if rest and platform.stops else draw.uniform(*platform.speeds)
    knots = [(0.0, first), (rest + 1 if first == 0 else draw.uniform(1, 10), first)]
    while knots[-1][0] < times[-1]:
        time, now = knots[-1]
        aim = 0.0 if now and draw.random() < platform.stops else draw.uniform(*platform.speeds)
        time += 0.1 + abs(aim - now) / draw.uniform(0.35, 0.8) / min(platform.acceleration, 2.5)
        knots += [(time, aim), (time + draw.uniform(3, 15), aim)]
    speed = _smooth(np.interp(times, *np.transpose(knots)), 1.5, step)
    edges = np.cumsum(draw.uniform(3, 9, len(times) // round(3 / step) + 2))
    steering = draw.uniform(-1, 1, len(edges)) * np.where(draw.random(len(edges)) < 0.35, 1, 0.03)
    most = np.minimum(
        platform.turn_rate * np.tanh(2 * speed / platform.speeds[0]), platform.acceleration / (speed + 0.1)
    )
    turn = _smooth(steering[np.searchsorted(edges, times)], 2.5, step) * most
    heading = draw.uniform(0, 2 * np.pi) + np.cumsum(turn) * step
    way, moving = np.cumsum(speed) * step / np.mean(platform.speeds), np.tanh(2 * speed / platform.speeds[0])

    def waves(along: ndarray, slowest: float, fastest: float) -> ndarray:
        rates, phases = draw.uniform(slowest, fastest, (5, 1)), draw.uniform(0, 2 * np.pi, (5, 1))
        return np.sin(rates * along + phases).sum(0) / 2.5**0.5

    slope, surge, cornering = platform.slope * waves(way, 0.03, 0.4), np.gradient(speed, step), speed * turn
    course = np.stack([np.cos(slope) * np.cos(heading), np.cos(slope) * np.sin(heading), np.sin(slope)], 1)
    velocity = speed[:, None] * course
    roll, pitch, yaw = (platform.sway * moving * waves(times, 0.5, 6) for _ in range(3))
    if kind == "plane":
        roll, pitch = roll - np.arctan(cornering / _G), pitch / 2 + 0.05
        gusts = np.stack([waves(times, 0.2, 2) for _ in range(3)], 1)
        velocity = velocity + draw.normal(0, 3, 3) * [1, 1, 0] + 0.3 * gusts
    elif kind == "drone":  # it flies in any direction, and tilts to accelerate and against its drag
        flying, pace = np.tanh((times - rest).clip(0) ** 2) if rest else 1 + 0 * times, draw.uniform(0.5, 1.5)
        axes = [waves(pace * times, 0.1, 1.2) + 0.15 * waves(times, 1, 3) for _ in range(3)]
        velocity = (first * flying)[:, None] * np.stack(axes, 1) * [1, 1, 0.4]
        thrust = np.gradient(velocity, step, axis=0) + 0.2 * velocity + [0, 0, _G]
        lean = Rotation.from_rotvec(np.cross([0, 0, 1], thrust) / np.linalg.norm(thrust, axis=1)[:, None])
        angles = np.c_[roll * first, pitch * first, np.cumsum(turn * flying) * step]
        speed = np.linalg.norm(velocity, axis=1)
        return (
            velocity,
            lean * Rotation.from_euler("xyz", angles * np.c_[flying, flying, 1 + 0 * times]),
            speed,
        )
    elif kind == "walk":
        strides = 2 * np.pi * draw.uniform(1.6, 2.0) * times
        velocity = velocity + moving[:, None] * 0.15 * (
            np.sin(strides)[:, None] * course + np.outer(np.cos(strides), [0, 0, 1])
        )
        yaw = yaw + 0.3 * waves(way, 0.05, 0.5)
    else:
        roll, pitch = roll + 0.006 * cornering, pitch / 2 + draw.uniform(0.001, 0.004) * surge
        yaw = yaw / 3 + draw.uniform(0.002, 0.007) * cornering
        ahead = draw.uniform(-0.3, 2.0) if kind == "car" else draw.uniform(-0.3, 0.3)
        velocity = velocity + ahead * np.gradient(course, step, axis=0)
    return velocity, Rotation.from_euler("xyz", np.stack([roll, -slope - pitch, heading + yaw], 1)), speed


def _track(velocity: ndarray, step: float, start: Sequence[float]) -> ndarray:
    """Latitude, longitude and height. The radii of curvature depend on the answer, so this goes round thrice."""
    steps, places = (
        (velocity[1:] + velocity[:-1]) * step / 2,
        np.tile(np.array(start, float), (len(velocity), 1)),
    )
    for _ in range(3):
        latitude, _, height = ((places[1:] + places[:-1]) / 2).T
        north = steps[:, 1] / (rcurve.meridian(latitude) + height)
        east = steps[:, 0] / (rcurve.transverse(latitude) + height) / np.cos(np.radians(latitude))
        places[1:] = start + np.cumsum(np.c_[np.degrees(north), np.degrees(east), steps[:, 2]], 0)
    return places


def _felt(places: ndarray, velocity: ndarray, attitude: Any, step: float) -> ndarray:
    """The mean turn rate and specific force over the interval that ends at each sample."""
    from scipy.spatial.transform import Rotation

    latitude, longitude = np.radians(places[:, :2]).T
    local = Rotation.from_euler("xz", np.stack([np.pi / 2 - latitude, np.pi / 2 + longitude], 1))
    body, velocity, spin = local * attitude, local.apply(velocity), np.array([0, 0, earth.EARTH_RATE])
    turns = (body[:-1].inv() * body[1:]).as_rotvec()
    halfway = (body[:-1] * Rotation.from_rotvec(turns / 2)).inv()
    pull = local.apply(np.outer(earth.gravity(torch.from_numpy(places)), [0, 0, 1])) + 2 * np.cross(
        spin, velocity
    )
    force = np.diff(velocity, axis=0) / step + (pull[1:] + pull[:-1]) / 2
    imu = np.c_[turns / step + halfway.apply(spin), halfway.apply(force)]
    return np.r_[imu[:1], imu]


def _spoilt(imu: ndarray, noise: float, speed: ndarray, step: float, draw: np.random.Generator) -> ndarray:
    """With white noise that grows in motion, a drifting bias, and wrong scales and axes."""
    shaking, times, parts = 1 + np.tanh(speed)[:, None], np.arange(len(imu)) * step, []
    for signal, (density, bias, drift) in zip(
        np.split(imu, 2, 1), [(2e-4, 4e-3, 2e-4), (2e-3, 0.05, 4e-3)], strict=True
    ):
        errors = signal @ (draw.normal(0, 0.001, (3, 3)) + np.diag(draw.normal(0.0, 0.003, 3)))
        errors += draw.normal(0, bias, 3) + drift * _wander(times, 100, draw)
        parts.append(signal + noise * (errors + shaking * draw.normal(0, density / step**0.5, signal.shape)))
    return np.hstack(parts)

"""Figures of docs/results.md: `python -m benchmarks.fitting [halves] [euroc] [errors] [seconds]`.

All but `errors` need EQF_DATA.
"""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_torch import fit, load
from eqf_torch.fitting.fitter import Fitter
from eqf_torch.models import Imu, Pose, compose
from eqf_torch.recordings import from_arrays, simulate_journeys, simulate_model

from .composed import flight
from .navigation.logs import logs
from .navigation.outages import ours, peer_drift
from .navigation.peers import SETTINGS

RUNS = 100
_NAMES = ("delay", "lever_arm", "mounting", "position_noise", "orientation_noise")


def halves() -> None:
    """An outage starts every 10 s of the second half, in one of nine runs."""
    log = next(x for x in logs(Path(os.environ["EQF_DATA"])) if "Thor" in x.name)
    eqf, seconds = load("navigation"), log.recording.times - log.recording.times[0]
    later = log._replace(first=float(seconds[-1]) / 2, runs=9)
    fitted = fit(eqf, log.recording[: int((seconds < later.first).sum())]).filter
    peer, before, after = (
        peer_drift(eqf, later, "GTSAM", list(SETTINGS))[0],
        ours(eqf, later),
        ours(fitted, later),
    )
    print(
        f"Second half of the flight: GTSAM {peer:.1f} m, unfitted {before[0]:.1f} m, fitted {after[0]:.1f} m"
    )


def _drawn(draw: np.random.Generator) -> dict:
    sizes = np.exp(draw.uniform(np.log([0.005, 0.002]), np.log([0.05, 0.02])))
    values = draw.uniform(0, 0.12), draw.normal(0, 0.2, 3), draw.normal(0, 0.1, 3), *sizes
    return {name: np.asarray(x).tolist() for name, x in zip(_NAMES, values, strict=True)}


def euroc() -> None:
    fitter = Fitter(compose(Imu(), {"slam": Pose()}))
    for name in ("euroc/V1_02_medium", "drone/V2_01_easy"):
        imu, truth = flight(Path(os.environ["EQF_DATA"]) / name)
        for seed in range(3):
            true, rows = _drawn(draw := np.random.default_rng(seed)), truth[5:-30:20]
            body = Rotation.from_quat(rows[:, [5, 6, 7, 4]])
            places = (
                rows[:, 1:4]
                + body.apply(true["lever_arm"])
                + draw.normal(0, true["position_noise"], (len(rows), 3))
            )
            turns = Rotation.from_rotvec(draw.normal(0, true["orientation_noise"], (len(rows), 3)))
            poses = np.c_[
                places, np.roll((turns * body * Rotation.from_euler("xyz", true["mounting"])).as_quat(), 1, 1)
            ]
            signals = {"motion": (imu[:, 0], imu[:, 1:]), "slam": (rows[:, 0] + true["delay"], poses)}
            found = fitter([from_arrays(fitter.start.system, signals)]).calibration
            miss = {key: np.subtract(found[f"slam.{key}"].value, x) for key, x in true.items()}
            print(
                f"{name}, noise {true['position_noise']:.3f} m: delay {1e3 * miss['delay']:+.1f} ms, lever arm "
                f"{100 * np.linalg.norm(miss['lever_arm']):.1f} cm, "
                f"mounting {np.degrees(np.linalg.norm(miss['mounting'])):.2f}°, "
                f"noise {miss['position_noise'] / true['position_noise']:+.0%} and "
                f"{miss['orientation_noise'] / true['orientation_noise']:+.0%}",
                flush=True,
            )


def errors() -> None:
    """The share of the true values that lie within two standard errors."""
    fitter, inside = Fitter(compose(Imu(), {"slam": Pose()})), {}
    for seed in range(RUNS):
        true = _drawn(draw := np.random.default_rng(seed))
        imu = {name: Imu()[name].item() * np.exp(draw.normal()) for name in ("gyro_noise", "acc_noise")}
        system = compose(Imu(**{name: float(x) for name, x in imu.items()}), {"slam": Pose(**true)}).system
        run = simulate_model(
            system, platform=("car", "robot", "walk", "plane")[seed % 4], duration=60.0, rate=25.0, seed=seed
        )
        found = fitter([replace(run, truth=None)]).calibration
        truths = {f"slam.{name}": x for name, x in true.items()}
        truths |= {
            "motion.gyro_noise": 60 * np.degrees(imu["gyro_noise"]),
            "motion.acc_noise": 60 * imu["acc_noise"],
        }
        for name, x in truths.items():
            within = np.abs(np.subtract(found[name].value, x)) < 2 * np.array(found[name].error)
            inside.setdefault(name, []).extend(np.ravel(within))
        if seed % 10 == 9:
            shares = ", ".join(f"{name} {np.mean(x):.0%}" for name, x in inside.items())
            print(f"{seed + 1} logs: {np.concatenate([*inside.values()]).mean():.1%}; {shares}", flush=True)


def seconds() -> None:
    """At 100 Hz, with the kernels in the cache."""
    short, long = (
        simulate_journeys(duration=60.0 * x, rate=100.0, sensors=("position", "speed"))[0] for x in (10, 60)
    )
    for preset in ("navigation", "car"):
        fit(preset, short[:6000])
        for log in (short, long):
            begin = time.perf_counter()
            fit(preset, log)
            print(f"{preset}, {len(log) / 6000:.0f} minutes: {time.perf_counter() - begin:.0f} s", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("halves", "euroc", "errors", "seconds"):
        {"halves": halves, "euroc": euroc, "errors": errors, "seconds": seconds}[part]()

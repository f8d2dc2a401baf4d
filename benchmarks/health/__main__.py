"""All but `cost` use the real recordings too, if EQF_DATA is set."""

import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from eqf_torch import Health, load
from eqf_torch.recordings import (
    Recording,
    navigation_signals,
    read_recording,
    simulate_journeys,
    thin_journey,
)
from eqf_torch.recordings.augmenters.journeys import fixes_only
from eqf_torch.recordings.journey import AIDS
from eqf_torch.reports import reporter_of
from eqf_torch.reports.findings import Findings

from .faults import DESIGNED_WITH, KEPT_ASIDE, Fault, with_fault
from .score import misled, monitored, run, with_truth

ROOT = Path(os.environ["EQF_DATA"]) if "EQF_DATA" in os.environ else None
_ALLOWED, _DRAWS = 3.0, 2  # s of rows that are trusted and wrong; and the faults of one kind in one log


def _read(path: str | Path) -> Recording:
    return navigation_signals(read_recording(ROOT / path, aids=tuple(AIDS)))


def _logs(unseen: bool) -> Iterator[tuple[str, str, Recording]]:
    def simulated(**settings) -> Recording:
        return navigation_signals(
            simulate_journeys(duration=240.0, rate=25.0, seed=300 + unseen, **settings)[0]
        )

    yield "phone in a car", "car", simulated(imu_noise=3.0, fix_sd=2.5, white=0.1)
    yield "car with RTK", "navigation", simulated(imu_noise=0.5, fix_sd=0.03, fix_rate=5.0, lever_arm=0.5)
    aids = ("position", "velocity", "barometer")
    yield "aeroplane", "navigation", simulated(platform="plane", fix_sd=1.0, white=0.2, sensors=aids)
    if ROOT:
        kitti = f"kitti/2011_{'10_03_drive_0034' if unseen else '09_30_drive_0018'}_extract.p"
        yield "KITTI", "car", thin_journey(_read(kitti), 25.0)
        other = "thor/flight.csv" if unseen else "rtk_drive"
        yield other, "navigation", thin_journey(fixes_only(_read(other), 1.0), 25.0)


def faults(kinds: Sequence[Fault] = DESIGNED_WITH, unseen: bool = False) -> None:
    """Each begins at a random time when the estimate is trusted, and lasts for 20 to 60 s or to the end."""
    filters, found = {name: monitored(name) for name in ("navigation", "car")}, {x: [] for x in kinds}
    for index, (name, preset, log) in enumerate(_logs(unseen)):
        eqf = filters[preset]
        log = with_truth(eqf, log)
        seconds, estimate = log.times - log.times[0], run(eqf, log)
        moving = seconds[estimate.health.trusted & (estimate.state[:, 4:6].norm(dim=1) > 2)]
        for k, fault in enumerate(kinds):
            for seed in range(100 * index + 10 * k, 100 * index + 10 * k + _DRAWS):
                draw = np.random.default_rng(seed)
                begin = draw.uniform(float(moving[0]) + 20, float(moving[-1]) - 60)
                end = begin + (draw.uniform(20, 60) if seed % 2 else 120)
                spoilt = with_fault(log, fault, begin, end, seed)[: int((seconds < begin + 120).sum())]
                found[fault].append(misled(run(eqf, spoilt), spoilt, begin))
                if found[fault][-1] > _ALLOWED:
                    print(f"{fault.__name__} in {name}, {begin:.0f} to {end:.0f} s: {found[fault][-1]:.0f} s")
    print("| Fault | Runs within 3 s | Mean (s) | Worst (s) |\n|---|---|---|---|")
    for fault, seconds in found.items():
        within = f"{sum(x <= _ALLOWED for x in seconds)} of {len(seconds)}"
        print(f"| `{fault.__name__}` | {within} | {np.mean(seconds):.1f} | {max(seconds):.1f} |", flush=True)


def unseen() -> None:
    faults((*DESIGNED_WITH, *KEPT_ASIDE), unseen=True)


def clean() -> None:
    kitti, both = sorted(ROOT.glob("kitti/*.p")), ("navigation", "car")
    logs = dict.fromkeys((*kitti, "rtk_drive", "comma2k19"), both)
    logs |= dict.fromkeys(("thor/flight.csv", "plane/SwissLog1.mat"), ("navigation",))
    logs |= {"formats/ros1/test1.bag": ("robot",)}
    logs |= dict.fromkeys(
        (
            *sorted(ROOT.glob("broad/*.mat")),
            *ROOT.glob("tumvi/*/"),
            *ROOT.glob("euroc/*/"),
            *ROOT.glob("drone/*/"),
        ),
        ("attitude",),
    )
    for preset in (*both, "robot", "attitude"):
        eqf, shares, warned = monitored(preset).double(), [], 0
        for path in (path for path, presets in logs.items() if preset in presets):
            log = read_recording(ROOT / path) if preset == "attitude" else _read(path)
            health, findings = run(eqf, log).health, Findings(reporter_of(eqf.system)(eqf).words)
            findings.add(log.times, health)
            since = health.trusted.cummax(0).values
            shares += [float(health.trusted[since].double().mean())] * bool(since.any())
            if said := list(findings.faults()):
                warned += 1
                print(
                    f"  {preset} on {Path(path).name}: {float(health.trusted[since].double().mean()):.0%}; {said[0]}"
                )
        print(
            f"{preset}: {sum(x >= 0.95 for x in shares)} of {len(shares)} logs have 95% of their rows trusted, "
            f"and {warned} a warning",
            flush=True,
        )


@torch.no_grad()
def cost() -> None:
    drive = navigation_signals(simulate_journeys(duration=200.0, rate=100.0)[0])
    for preset in ("navigation", "car", "attitude"):
        outputs = drive.outputs[:, :3] * torch.nan if preset == "attitude" else drive.outputs
        filters, seconds = (load(preset).double(), load(preset).double()), ([], [])
        filters[1].health = Health()
        for _ in range(15):
            for eqf, own in zip(filters, seconds, strict=True):
                begin = time.process_time()
                eqf(drive.times, drive.inputs, outputs, keep=("state",))
                own.append(time.process_time() - begin)
        print(f"{preset}: a step takes {min(seconds[1]) / min(seconds[0]):.3f} times as long", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("faults", "unseen", "clean", "cost"):
        {"faults": faults, "unseen": unseen, "clean": clean, "cost": cost}[part]()

"""The outage score of the presets and the peers: ``python -m benchmarks.navigation.outages [--keep FILE]``."""

import argparse
import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn.functional import pad

from eqf_torch import EqF, load
from eqf_torch.legacy.navigation.reporter import gnss_outages
from eqf_torch.legacy.navigation.signals import State
from eqf_torch.recordings import Recording
from eqf_torch.recordings.navigation import fix_places, raw_columns
from eqf_torch.reports.track.drift import hiding
from eqf_torch.systems import earth

from .filters import filtered, untrained
from .logs import Log, logs
from .peers import PEERS, SETTINGS


def _runs(log: Log, eqf: EqF) -> list[tuple[Recording, Tensor]]:
    outages = replace(gnss_outages([30.0, 90.0, log.first]), runs=log.runs)
    return [
        run for index in range(outages.runs) if len((run := hiding(log.recording, outages, index, eqf))[1])
    ]


def _reference(recording: Recording, velocity: Tensor) -> Tensor:
    """Each fix, moved on to the time of its row."""
    fixes = pad(fix_places(recording.outputs), (0, 2))
    return earth.geodetic(earth.moved(fixes, raw_columns(recording.outputs)["fix_age"] * velocity))


def ours(eqf: EqF, log: Log) -> tuple[float, float, float]:
    """The RMS drift, and the shares of horizontal errors within two deviations in outages and with fixes.

    The drift is from the hidden fixes. The errors are from the truth, or from the fixes where there is none.
    """
    runs, recording, drifts, inside = _runs(log, eqf), log.recording, [], ([], [])
    true = recording.truth is not None and recording.truth[:, 0].isfinite().any()
    for (shown, ends), (state, covariance, started) in zip(
        runs, filtered(eqf, [run for run, _ in runs]), strict=True
    ):
        reference = _reference(recording, State.of(state).velocity)
        drifts.append(eqf.system.error(state[ends], reference[ends])[:, :2].norm(dim=1))
        errors = eqf.system.error(state, recording.truth if true else reference)[:, :2]
        fixed, seen = (
            one.outputs[:, 0].isfinite() & started & errors[:, 0].isfinite() for one in (recording, shown)
        )
        for shares, rows in zip(inside, (fixed & ~seen, seen), strict=True):
            variances = eqf.system.pose_covariance(state[rows], covariance[rows]).diagonal(dim1=1, dim2=2)[
                :, 6:8
            ]
            shares.append((errors[rows].square() < 4 * variances).double())
    return float(torch.cat(drifts).square().mean().sqrt()), *(float(torch.cat(one).mean()) for one in inside)


def first_state(eqf: EqF, recording: Recording) -> tuple[int, np.ndarray, Tensor]:
    """The row at which a peer starts, the state that it is told there, and our velocities.

    It is the truth if there is one. Otherwise it is our estimate, with the attitude carried back by the gyroscope
    from where our heading is first good to 3°.
    """
    ((state, covariance, _),) = filtered(eqf, [recording])
    now, fixes = State.of(state), recording.outputs[:, 0].isfinite().nonzero()[:, 0]
    if recording.truth is not None and (known := recording.truth.isfinite().all(1)).any():
        row = int(
            (known & (recording.times > recording.times[0] + 2.5)).nonzero()[0]
        )  # after KITTI's first hole
        return row, recording.truth[row].numpy(), now.velocity
    row, good = (
        int(fixes[recording.times[fixes] > recording.times[fixes[0]] + 2.5][0]),
        covariance[:, 2, 2].sqrt(),
    )
    good = int((good <= max(0.05, float(good.min()))).nonzero()[0])
    attitude = Rotation.from_quat(now.rotation[good].roll(-1).numpy())
    for turn in ((recording.inputs[1:, :3] - now.gyro_bias[good]) * recording.times.diff()[:, None])[
        row:good
    ].flip(0):
        attitude = attitude * Rotation.from_rotvec(-turn.numpy())
    place = eqf.system.position(state[row])
    return row, np.r_[place, np.roll(attitude.as_quat(), 1), now.velocity[row]], now.velocity


def peer_drift(eqf: EqF, log: Log, peer: str, settings: Sequence[str]) -> tuple[float, str]:
    """The peer's least RMS drift over these noise settings, and the setting that gives it."""
    row, first, velocity = first_state(eqf, log.recording)
    reference, found = pad(_reference(log.recording, velocity), (0, 2)), []
    for setting in settings:
        misses = []
        for shown, ends in _runs(log, eqf):
            places = PEERS[peer](shown[row : int(ends[-1]) + 1], first, SETTINGS[setting], ends.numpy() - row)
            misses.append(earth.offset(pad(torch.from_numpy(places), (0, 3)), reference[ends])[:, :2])
        found.append((float(torch.cat(misses).square().sum(1).mean().sqrt()), setting))
    return min(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--keep", type=Path, help="a file that keeps the peers' figures from one run to the next"
    )
    parser.add_argument("--quick", action="store_true", help="do not run python-ins, which takes minutes")
    options = parser.parse_args()
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    filters = {name: load(name).double() for name in ("navigation", "car")} | {
        "car, untrained": untrained("car")
    }
    print(
        f"| Drift in metres (within two deviations: in outages, with fixes) | {' | '.join([*PEERS, *filters])} |"
    )
    print("|---" * (1 + len(PEERS) + len(filters)) + "|")
    for log in logs(Path(os.environ["EQF_DATA"]) if "EQF_DATA" in os.environ else None):
        peers = kept.setdefault(log.name, {})
        if "GTSAM" not in peers:
            peers["GTSAM"] = peer_drift(filters["navigation"], log, "GTSAM", list(SETTINGS))
        if "python-ins" not in peers and not options.quick:  # the same model, so it takes the same noise
            peers["python-ins"] = peer_drift(filters["navigation"], log, "python-ins", peers["GTSAM"][1:])
        if options.keep:
            options.keep.write_text(json.dumps(kept))
        cells = [f"{peers[name][0]:.1f}" if name in peers else "" for name in PEERS]
        for name, eqf in filters.items():
            suited = log.wheels or name == "navigation"
            cells.append("{:.1f} ({:.0%}, {:.0%})".format(*ours(eqf, log)) if suited else "")
        print(f"| {log.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

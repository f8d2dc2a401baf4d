"""The outage score of the presets and the peers: ``python -m benchmarks.navigation.outages [PRESET ...]``."""

import argparse
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn.functional import pad

from eqf_torch import EqF, load
from eqf_torch.fitting.fitter import Fitter
from eqf_torch.recordings import Recording
from eqf_torch.recordings.navigation import fix_places, raw_columns
from eqf_torch.reports.track.drift import gnss_outages, hiding
from eqf_torch.systems import earth

from .filters import filtered
from .logs import Log, logs, robots
from .peers import PEERS, SETTINGS, three_states


def _runs(log: Log, eqf: EqF) -> list[tuple[Recording, Tensor]]:
    outages = replace(gnss_outages([30.0, 90.0, log.first]), runs=log.runs)
    return [
        run for index in range(outages.runs) if len((run := hiding(log.recording, outages, index, eqf))[1])
    ]


def _reference(recording: Recording, velocity: Tensor) -> Tensor:
    """Each fix, moved on to the time of its row."""
    fixes = pad(fix_places(recording.outputs), (0, 2))
    return earth.geodetic(earth.moved(fixes, raw_columns(recording.outputs)["fix_age"] * velocity))


def fitting(eqf: EqF) -> Callable[[Recording], EqF]:
    """Each result is put into one copy of the filter, which then need not be traced again."""
    fitter, copy = Fitter(eqf), Fitter(eqf).subject.eqf

    def fitted(recording: Recording) -> EqF:
        copy.load_state_dict(fitter([recording]).filter.state_dict())
        return copy

    return fitted


def ours(eqf: EqF, log: Log, fitted: Callable[[Recording], EqF] | None = None) -> tuple[float, float, float]:
    """The RMS drift, and the shares of horizontal errors within two deviations in outages and with fixes.

    The drift is from the hidden fixes. The errors are from the truth, or from the fixes where there is none. A filter
    is `fitted` to each run, with that run's fixes hidden.
    """
    recording, drifts, inside = log.recording, [], ([], [])
    true = recording.truth is not None and recording.truth[:, 0].isfinite().any()
    for shown, ends in _runs(log, eqf):
        eqf = fitted(shown) if fitted else eqf
        state, covariance, started = filtered(eqf, shown)
        reference = _reference(recording, eqf.system.pose(state).velocity)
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
    state, covariance, _ = filtered(eqf, recording)
    now, fixes = (
        eqf.system.present(state, recording.inputs),
        recording.outputs[:, 0].isfinite().nonzero()[:, 0],
    )
    if recording.truth is not None and (known := recording.truth.isfinite().all(1)).any():
        row = int(
            (known & (recording.times > recording.times[0] + 2.5)).nonzero()[0]
        )  # after KITTI's first hole
        return row, recording.truth[row].numpy(), now.velocity
    row, good = (
        int(fixes[recording.times[fixes] > recording.times[fixes[0]] + 2.5][0]),
        eqf.system.pose_covariance(state, covariance)[:, 2, 2].sqrt(),
    )
    good[: int(fixes[0]) + 1] = torch.inf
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


def textbook_drift(eqf: EqF, log: Log) -> float:
    row, first, velocity = first_state(eqf, log.recording)
    reference, misses = pad(_reference(log.recording, velocity), (0, 2)), []
    for shown, ends in _runs(log, eqf):
        places = three_states(shown[row:], first, ends.numpy() - row)
        misses.append(earth.offset(pad(torch.from_numpy(places), (0, 3)), reference[ends])[:, :2])
    return float(torch.cat(misses).square().sum(1).mean().sqrt())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=["navigation", "car", "robot"])
    parser.add_argument(
        "--keep", type=Path, help="a file that keeps the peers' figures from one run to the next"
    )
    parser.add_argument("--quick", action="store_true", help="do not run python-ins, which takes minutes")
    parser.add_argument("--only", default="", help="a regular expression for the names of the logs to take")
    options, root = parser.parse_args(), Path(os.environ["EQF_DATA"]) if "EQF_DATA" in os.environ else None
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    navigation = load("navigation")
    for preset in options.presets:
        eqf, ratios = load(preset), []
        fitted = fitting(eqf)
        print(
            f"| `{preset}`: metres (within 2σ in outages, with fixes) | Peer | Unfitted | Fitted |\n|---|---|---|---|"
        )
        for log in (robots if preset == "robot" else logs)(root):
            if not re.search(options.only, log.name) or not (log.wheels or preset == "navigation"):
                continue
            peers = kept.setdefault(log.name, {})
            if preset == "robot":
                peers["three states"] = [textbook_drift(eqf, log)]
            elif "GTSAM" not in peers:
                peers["GTSAM"] = peer_drift(navigation, log, "GTSAM", list(SETTINGS))
            if "GTSAM" in peers and "python-ins" not in peers and not options.quick:
                # It has the same model, so it takes the same noise.
                peers["python-ins"] = peer_drift(navigation, log, "python-ins", peers["GTSAM"][1:])
            if options.keep:
                options.keep.write_text(json.dumps(kept))
            best, results = min(x[0] for x in peers.values()), (ours(eqf, log), ours(eqf, log, fitted))
            ratios.append([x[0] / best for x in results])
            cells = " | ".join("{:.1f} ({:.0%}, {:.0%})".format(*x) for x in results)
            print(f"| {log.name} | {best:.1f} | {cells} |", flush=True)
        print(
            "| Over the peer, geometric mean | | {:.2f} | {:.2f} |\n".format(*np.exp(np.log(ratios).mean(0)))
        )


if __name__ == "__main__":
    main()

"""Tune on the first half of a log, and score the second: ``python -m benchmarks.navigation.tuning [LOG ...]``."""

import argparse
import os
import tempfile
from pathlib import Path

from eqf_torch import load
from eqf_torch.recordings.navigation import write_journey

from .filters import trained
from .logs import logs
from .outages import ours, peer_drift
from .peers import SETTINGS

_SHORTEST = 280.0  # s
_RUNS = 9  # an outage starts every 10 s, since half a log holds few of them


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="LOG", help="parts of the names of the logs to take")
    names = parser.parse_args().names or [""]
    print(
        "| Drift in the second half, in metres | GTSAM | `navigation`: before, after | `car`: before, after |"
    )
    print("|---|---|---|---|")
    for log in logs(Path(os.environ["EQF_DATA"]) if "EQF_DATA" in os.environ else None):
        recording = log.recording
        span = float(recording.times[-1] - recording.times[0])
        if span < _SHORTEST or not any(name in log.name for name in names):
            continue
        later = log._replace(first=span / 2, runs=_RUNS)
        cells = [f"{peer_drift(load('navigation').double(), later, 'GTSAM', list(SETTINGS))[0]:.1f}"]
        for preset in ("navigation", "car")[: 1 + log.wheels]:
            with tempfile.TemporaryDirectory() as folder:
                half = Path(folder) / "half.csv"
                write_journey(recording[: int((recording.times - recording.times[0] < span / 2).sum())], half)
                tuned, seconds = trained(
                    Path(folder) / "run", f"experiment={preset}_finetune", f"data.root='{half}'"
                )
            before, after = (ours(eqf, later)[0] for eqf in (load(preset).double(), tuned))
            cells.append(f"{before:.1f}, {after:.1f} ({seconds:.0f} s)")
        print(f"| {log.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

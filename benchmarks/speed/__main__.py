"""Print the table of docs/results.md, and plot the speed-ups. Needs the `peers` extra, and Linux."""

import argparse

from matplotlib.figure import Figure

from . import cases, sizes
from .timing import OPTIONS, Row

CASES = cases.CASES | sizes.CASES


def plot(rows: list[Row], path: str) -> None:
    figure = Figure((9, 1 + 0.33 * len(rows)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [row.case.removeprefix("Gradient, ") for row in rows], [row.value for row in rows], log=True
    )
    axes.bar_label(bars, [f"{row.value:,.{int(row.value < 10)}f}×" for row in rows], padding=3)
    axes.invert_yaxis()
    axes.set(
        xlabel="its time for a gradient, over the fused path's", xlim=(1, 5 * max(row.value for row in rows))
    )
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--plot", metavar="FILE", help="draw the gradients' speed-ups")
    parser.add_argument(
        "--release", metavar="FOLDER", help="a checkout of an earlier release, to compare with"
    )
    parser.add_argument("--brief", action="store_true", help="fewer turns, for a rough figure")
    arguments = parser.parse_args()
    OPTIONS.brief, OPTIONS.release = arguments.brief, arguments.release
    print("| Case | Measured | Result | Target | |\n|---|---|---|---|---|")
    rows = []
    for name in arguments.only:
        for row in CASES[name]():
            print(row, flush=True)
            rows.append(row)
    if arguments.plot:
        plot([row for row in rows if row.case.startswith("Gradient")], arguments.plot)


if __name__ == "__main__":
    main()

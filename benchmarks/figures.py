"""Draw the manual's pictures: `python -m benchmarks.figures [outage] [commands] [health] [training]`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pymap3d
from matplotlib.figure import Figure

ROOT = Path(__file__).parent.parent
DATA, IMAGES = ROOT / "data", ROOT / "docs" / "images"
START, END = 60.0, 90.0  # the outage that `--outages` writes
SHOWN = 35.0, 99.0  # seconds
GEODETIC = "lat", "lon", "alt"
RED, GREY = "#d6272b", "#444444"
PRESETS = ("navigation", "a general INS", "#f09a36"), ("car", "with the non-holonomic constraint", "#1f6fb4")


def command(name: str, *arguments: object) -> None:
    subprocess.run([sys.executable, "-m", f"eqf_torch.cli.{name}", *map(str, arguments)], check=True)


def table(path: Path) -> np.ndarray:
    """The rows that are shown and have a position."""
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return rows[np.isfinite(rows["lat"]) & (rows["time"] > SHOWN[0]) & (rows["time"] < SHOWN[1])]


def outage(scratch: Path) -> None:
    """The README's picture: two presets through an outage, and their distance from each fix."""
    fixes = table(DATA / "drive.csv")
    datum = [fixes[name][0] for name in GEODETIC]

    def plane(rows: np.ndarray) -> np.ndarray:
        return np.array(pymap3d.geodetic2enu(rows["lat"], rows["lon"], rows["alt"], *datum)[:2])

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    plan, errors = figure.subplots(1, 2)
    fix, hidden = plane(fixes), (fixes["time"] >= START) & (fixes["time"] < END)
    plan.plot(*fix[:, ~hidden], "o", color=GREY, ms=3.5, label="GNSS fixes", zorder=3)
    plan.plot(*fix[:, hidden], "o", color=RED, ms=5, mfc="white", label="fixes hidden for 30 s", zorder=3)
    errors.axvspan(START, END, color=RED, alpha=0.08, lw=0, label="no GNSS")
    last = {}
    for preset, label, colour in PRESETS:
        command("run", preset, DATA / "drive.csv", "-o", scratch / f"{preset}.csv", "--outages")
        track = table(scratch / f"{preset}.csv")
        estimate = plane(track)
        miss = np.hypot(*(fix - [np.interp(fixes["time"], track["time"], axis) for axis in estimate]))
        last[preset] = miss[hidden][-1]
        plan.plot(*estimate, color=colour, lw=2.5, label=f"the preset {preset}")
        errors.plot(fixes["time"], miss, color=colour, lw=2.5, label=f"{preset}: {label}")
        errors.annotate(f"  {last[preset]:.1f} m", (END + 1, last[preset]), color=colour, fontweight="bold")

    driven = np.hypot(*np.diff(fix[:, hidden])).sum()
    title = f"A simulated car drives {driven:.0f} m without GNSS, and the filter ends {last['car']:.1f} m off"
    figure.suptitle(title, fontsize=15, fontweight="bold")
    plan.set(title="Track", xlabel="east (m)", ylabel="north (m)")
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend(loc="lower right")
    errors.set(title="Horizontal distance from each fix", xlabel="time (s)", ylabel="distance (m)")
    errors.legend(loc="upper left")
    for axes in (plan, errors):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(IMAGES / "outage.png", dpi=130)


def commands(scratch: Path) -> None:
    """What `--plot` draws for each sample."""
    for name, arguments in {
        "navigation": ("car", DATA / "drive.csv", "--outages"),
        "attitude": ("attitude", DATA / "imu.csv"),
        "vio": ("vio", DATA / "flight"),
    }.items():
        command("run", *arguments, "-o", scratch / f"{name}.csv", "--plot", IMAGES / f"{name}.png")


def health(scratch: Path) -> None:
    """The sample drive, with its fixes 30 m too far east for 20 s."""
    rows = np.genfromtxt(DATA / "drive.csv", delimiter=",", names=True)
    wrong = (rows["time"] >= 70) & (rows["time"] < 90) & np.isfinite(rows["lat"])
    rows["lon"][wrong] = pymap3d.enu2geodetic(30, 0, 0, *(rows[name][wrong] for name in GEODETIC))[1]
    log = scratch / "drive_with_a_jump.csv"
    np.savetxt(log, rows, "%.12g", ",", header=",".join(rows.dtype.names), comments="")
    command("run", "car", log, "-o", scratch / "health.csv", "--plot", IMAGES / "health.png")


def training(scratch: Path) -> None:
    """The plots of the default run."""
    command("train", f"hydra.run.dir={scratch / 'run'}")
    for name in ("learning_curve.png", "tracks.png"):
        shutil.copy(scratch / "run" / name, IMAGES / name)


if __name__ == "__main__":
    figures = {figure.__name__: figure for figure in (outage, commands, health, training)}
    if unknown := set(sys.argv[1:]) - figures.keys():
        sys.exit(f"there is no picture {min(unknown)!r}; choose from {', '.join(figures)}")
    with tempfile.TemporaryDirectory() as folder:
        for chosen in sys.argv[1:] or figures:
            figures[chosen](Path(folder))

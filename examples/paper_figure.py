"""The figure of van Goor, Hamel and Mahony (CDC 2020): the Lyapunov values of four landmarks.

python examples/paper_figure.py [paper_figure.png]
"""

import math
import sys

import torch
from matplotlib.figure import Figure
from torch import Tensor

from eqf_torch import EqF
from eqf_torch.recordings import simulate_bearings
from eqf_torch.systems import Bearing2D


@torch.no_grad()
def lyapunov_values() -> tuple[Tensor, Tensor]:
    """The times and the values `(4, T)`, in the paper's scene and with its gains."""
    # With samples 0.01 s apart, the error of interpolating the velocity would level the curves off at 3e-6.
    (run,) = simulate_bearings(dt=0.0005)
    eqf = EqF(Bearing2D(), 0.02**2, 0.01**2, 4.0**2).double()
    return run.times, eqf(run.times, run.inputs, run.outputs, origin=run.origin).nees(run.truth)


def main(path: str = "paper_figure.png") -> None:
    times, values = lyapunov_values()
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for landmark, curve in enumerate(values, 1):
        axes.semilogy(times, curve, label=f"landmark {landmark}")
    # v = (2 cos 2t, 0) is zero every π/2 s, and then the bearings say nothing of depth.
    for stop in torch.arange(math.pi / 4, float(times[-1]), math.pi / 2).tolist():
        axes.axvline(stop, color="0.85", linewidth=1, zorder=0)
    axes.set(xlabel="time (s); the camera is at rest at the grey lines", ylabel="Lyapunov value (no unit)")
    axes.legend()
    figure.suptitle("The paper's scene: the error of each landmark's estimate falls")
    figure.savefig(path, dpi=110)
    print(f"The largest value falls from {values[:, 0].max():.2g} to {values[:, -1].max():.2g}; see {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])

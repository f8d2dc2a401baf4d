"""A live loop: one `step` for each sample, learning the gains as it goes from its own innovations.

Run: python examples/live.py
"""

import copy

import torch
from common import report

from eqf_torch import EqF
from eqf_torch.recordings import simulate_bearings
from eqf_torch.systems import Bearing2D

NOISE = {"input_noise": 0.01, "bearing_noise": 0.005}
WINDOW = 20  # samples between updates of the gains


def follow(eqf, run, optimiser=None):
    """Yield each estimate as its sample arrives. Four landmarks share each step, as a batch."""
    belief, loss, start = None, 0, {"origin": run.origin}
    for count, sample in enumerate(
        zip(run.times.tolist(), run.inputs, run.outputs.unbind(1), strict=True), 1
    ):
        with torch.set_grad_enabled(optimiser is not None):
            estimate = eqf.step(*sample, belief, **start)
            belief, loss, start = estimate.belief, loss - estimate.log_likelihood.mean(), {}
        if optimiser is not None and count % WINDOW == 0:
            loss.backward()
            optimiser.step()
            optimiser.zero_grad()
            belief, loss = belief.detach(), 0  # the next gradient stops here
        yield estimate.state.detach()


def main(seconds=120.0):
    untuned = EqF(Bearing2D(), state_gain=0.1**2, output_gain=0.002**2, initial_covariance=0.3**2).double()
    eqf = copy.deepcopy(untuned)
    (run,) = simulate_bearings(duration=seconds, dt=0.04, origin_offset=0.3, **NOISE)
    gains = [
        [eqf.state_gain.deviations().item(), eqf.output_gain.deviations().item()]
        for _ in follow(eqf, run, torch.optim.Adam(eqf.parameters(), 0.1, betas=(0.5, 0.9)))
    ]

    (other,) = simulate_bearings(landmarks=32, duration=15.0, dt=0.04, origin_offset=0.3, seed=1, **NOISE)
    errors = {
        name: (torch.stack(list(follow(layer, other)), 1) - other.truth).norm(dim=-1)
        for name, layer in {"first gains": untuned, "learned live": eqf}.items()
    }

    def draw(axes):
        lines = axes.semilogy(run.times, gains, label=["√P", "√Q"])
        for line, level in zip(lines, NOISE.values(), strict=True):
            axes.axhline(level, color=line.get_color(), linestyle=":")
        axes.set(xlabel="time (s)", title="The gains as it runs, and the true noise (dotted)")

    return report("live", other.times, errors, "m", draw)


if __name__ == "__main__":
    main()

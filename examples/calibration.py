"""A linear layer in front of the filter learns a gyroscope's scale, misalignment and bias.

The loss is the likelihood of the innovations, so it needs no ground truth. Run: python examples/calibration.py
"""

import torch
from common import fit, report, stacked
from torch import nn

from eqf_torch import EqF
from eqf_torch.recordings import simulate_directions
from eqf_torch.systems import Direction

DISTORTION = torch.tensor([[1.08, 0.04, -0.03], [-0.05, 0.93, 0.02], [0.03, -0.06, 1.05]]).double()
BIAS = torch.tensor([0.06, -0.04, 0.08]).double()


def scenes(count, seed):
    runs = simulate_directions(
        count, duration=5.0, turn_noise=0.002, bearing_noise=0.01, origin_angle=0.05, seed=seed
    )
    times, rates, outputs, origin, truth = stacked(runs, "times", "inputs", "outputs", "origin", "truth")
    return times, rates @ DISTORTION.T + BIAS, outputs, origin, truth


class Calibrated(nn.Module):
    def __init__(self):
        super().__init__()
        self.calibration = nn.Linear(3, 3)
        nn.init.eye_(self.calibration.weight)
        nn.init.zeros_(self.calibration.bias)
        self.eqf = EqF(Direction(), state_gain=0.02**2, output_gain=0.01**2, initial_covariance=0.05**2)

    def forward(self, times, readings, outputs, origin):
        return self.eqf(times, self.calibration(readings), outputs, origin)


def train(calibrate, steps):
    model, signals = Calibrated().double(), scenes(32, seed=0)[:-1]
    model.calibration.requires_grad_(calibrate)
    fit(model.parameters(), lambda: -model(*signals).sample_log_likelihood.mean(), steps, rate=0.03)
    return model


def main(steps=200):
    models = {"gains alone": train(False, steps), "gains and calibration": train(True, steps)}
    *signals, truth = scenes(64, seed=1)
    with torch.no_grad():
        errors = {
            name: (model(*signals).state - truth).norm(dim=-1).rad2deg() for name, model in models.items()
        }
        undo = models["gains and calibration"].calibration
        distortion = undo.weight.inverse()
        found = torch.cat([(distortion - torch.eye(3)).flatten(), -distortion @ undo.bias])

    def draw(axes):
        names = [row + column for row in "xyz" for column in "xyz"] + [f"b{axis}" for axis in "xyz"]
        axes.bar(names, torch.cat([(DISTORTION - torch.eye(3)).flatten(), BIAS]), color="0.8", label="true")
        axes.plot(names, found, "oC1", label="learned")
        axes.set(title="The gyroscope's errors, and its bias in rad/s")

    return report("calibration", signals[0][0], errors, "degrees", draw)


if __name__ == "__main__":
    main()

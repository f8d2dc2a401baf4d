"""A system whose dynamics hold parameters: a pendulum's length and friction, learned through the filter.

Run: python examples/pendulum.py
"""

import torch
from common import fit, report
from torch import nn

from eqf_torch import EqF, Sensor, System
from eqf_torch.groups import SO2, Euclidean, Product
from eqf_torch.symmetry import GroupChart

LENGTH, FRICTION = 0.7, 0.15


class Pendulum(System):
    """The state is (cos θ, sin θ, rate), the input an angular acceleration, and the output the bob's direction."""

    def __init__(self, length, friction):
        group = Product(SO2(), Euclidean(1))
        super().__init__(group, group.identity(), 1, [Sensor("bob", 2, unit=True)], chart=GroupChart())
        self.logarithms = nn.Parameter(torch.tensor([length, friction]).log())

    def act(self, element, state):
        return self.group.compose(state, element)

    def dynamics(self, state, input):
        (cos, sin, rate), (length, friction) = state, self.logarithms.exp()
        return torch.stack([-sin * rate, cos * rate, input[0] - 9.81 / length * sin - friction * rate])

    def output(self, state, context):
        return state[:2]


def pendulum_filter(length, friction):
    return EqF(
        Pendulum(length, friction), [1e-4, 0.1], output_covariance=0.1**2, initial_covariance=[0.1, 0.1]
    ).double()


@torch.no_grad()
def scenes(count):
    """With nothing measured, the filter integrates its system, which makes it a simulator."""
    times = torch.arange(200).double() * 0.03
    pushes = 2 * torch.sin(times[:, None] * 3 * torch.rand(count, 1, 1))
    swing = 3 * torch.rand(count) - 1.5
    start = torch.stack([swing.cos(), swing.sin(), 0 * swing], -1)
    truth = pendulum_filter(LENGTH, FRICTION)(times, pushes, torch.full((200, 2), torch.nan), start).state
    outputs = nn.functional.normalize(truth[..., :2] + 0.1 * torch.randn(count, 200, 2), dim=-1)
    return times, pushes, outputs, torch.cat([outputs[:, 0], torch.zeros(count, 1)], -1), truth


def train(learn_dynamics, signals, steps):
    eqf = pendulum_filter(length=1.0, friction=0.5)
    eqf.system.requires_grad_(learn_dynamics)
    fit(eqf.parameters(), lambda: -eqf(*signals).sample_log_likelihood.mean(), steps, rate=0.1)
    return eqf


def main(steps=200):
    torch.manual_seed(0)
    training, (*signals, truth) = scenes(32)[:-1], scenes(64)
    filters = {
        "gains alone": train(False, training, steps),
        "gains and dynamics": train(True, training, steps),
    }
    length, friction = filters["gains and dynamics"].system.logarithms.exp().tolist()
    print(f"length {length:.3f} m (true {LENGTH}), friction {friction:.3f} /s (true {FRICTION})")
    with torch.no_grad():
        rates = {name: eqf(*signals).state[..., 2] for name, eqf in filters.items()}

    def draw(axes):
        for name, rate in rates.items():
            axes.plot(signals[0], rate[0], label=name)
        axes.plot(signals[0], truth[0, :, 2], "k:", label="true")
        axes.set(xlabel="time (s)", ylabel="rate (rad/s)", title="The rate, which is never measured")

    return report(
        "pendulum", signals[0], {name: rate - truth[..., 2] for name, rate in rates.items()}, "rad/s", draw
    )


if __name__ == "__main__":
    main()

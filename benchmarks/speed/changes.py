"""The cost of checking for an edited model, in CPU time on one thread: python -m benchmarks.speed.changes"""

import time
from collections.abc import Callable

import torch
from omegaconf import OmegaConf
from torch import Tensor

from eqf_torch import EqF
from eqf_torch.systems import Bearing2D

from .timing import duration


class OwnLandmark(Bearing2D):
    """Every method of the model is the user's, so each is run again at each call."""

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return super().act(element, state)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        return super().lift(state, input)

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return super().output(state, context)


class ConfiguredLandmark(OwnLandmark):
    config = OmegaConf.create({"scale": 1.0})

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        return super().lift(state, self.config.scale * input)


def least(run: Callable[[], object], calls: int, rounds: int = 8) -> float:
    spent = []
    for _ in range(rounds):
        start = time.process_time()
        for _ in range(calls):
            run()
        spent.append((time.process_time() - start) / calls)
    return min(spent)


def row(name: str, system: Bearing2D) -> str:
    layer, origin = EqF(system, 0.01, 0.01, backend="fused").double(), system.origin
    times, inputs, outputs = (
        torch.arange(1000.0).double() / 100,
        origin.new_zeros(1000, 2),
        origin.expand(1000, 2),
    )

    def gradient(*batch: int) -> float:
        return least(
            lambda: layer(times, inputs, outputs, origin.expand(*batch, 2)).log_likelihood.sum().backward(), 1
        )

    wholes = gradient(256), gradient()
    ((_, loop),) = layer._loops.values()
    check = least(lambda: loop._latest.captured(loop._traces.look()[0], thorough=True), 5, 50)
    with torch.no_grad():
        belief = layer.step(0.0, inputs[0], origin, origin=origin).belief
        step = least(lambda: layer.step(0.01, origin, origin, belief), 10, 100)
    shares = " | ".join(f"{check / whole:.1%}" for whole in wholes)
    return f"| {name} | {duration(check)} | {shares} | {duration(step)} |"


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(
        "| Landmark | The check | Of a gradient, batch 256 | Batch 1 | One `step` in all |\n|---|---|---|---|---|"
    )
    print(row("As shipped", Bearing2D()))
    print(row("With methods of your own", OwnLandmark()))
    print(row("Those reading a `DictConfig`", ConfiguredLandmark()))

"""The default run against random search, and what P, Q, Σ₀ and the origin each contribute.

python benchmarks/learned_gains.py
"""

import contextlib
import io
import json
import math
import tempfile
import time
from pathlib import Path

import torch
from hydra import compose, initialize_config_module

from eqf_torch.cli.train.config import Settings, build, checked
from eqf_torch.cli.train.session import build_filter, run
from eqf_torch.training import Batch
from eqf_torch.training.results.report import table

SETTINGS, AT_ONCE = 500, 20
PARTS = {"P": "state_gain", "Q": "output_gain", "Σ₀": "initial_covariance", "origin": "origin"}


def settings(*overrides: str) -> Settings:
    with initialize_config_module("eqf_torch.configs", version_base="1.3"):
        return checked(compose("train", list(overrides)), Path(), [])


def train(*overrides: str) -> dict:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        run(settings("plots=false", "trainer.enable_progress_bar=false", *overrides), Path(folder))
        return json.loads((Path(folder) / "metrics.json").read_text())


@torch.no_grad()
def random_search() -> torch.Tensor:
    """The test RMSE of each setting. They are one more batch axis, so a call tries many."""
    eqf, data = build_filter(settings()), build(settings().data, "data")
    batch, generator = Batch.of(data.parts["test"], eqf), torch.Generator().manual_seed(0)

    def draw(low: float, high: float, *shape: int) -> torch.Tensor:
        logs = torch.empty(AT_ONCE, 1, 1, *shape, dtype=torch.float64)
        return logs.uniform_(math.log(low), math.log(high), generator=generator).exp()

    errors = []
    for _ in range(SETTINGS // AT_ONCE):
        estimate = eqf(
            batch.times,
            batch.inputs,
            batch.outputs,
            origin=draw(0.5, 3, 1) * batch.outputs[..., 0, :],
            state_gain=draw(0.005, 0.5, 1, 2) ** 2,
            output_gain=draw(0.001, 0.03, 1) ** 2,
            initial_covariance=draw(0.05, 5, 2) ** 2,
            keep=["state"],
            on_divergence="flag",
        )
        errors.append((estimate.state - batch.truth).square().sum(-1).flatten(1).mean(1).sqrt())
    return torch.cat(errors).nan_to_num(math.inf)


def main() -> None:
    began = time.process_time()
    default = train()
    print(f"The default run took {time.process_time() - began:.0f} s of CPU time, without its plots.\n")
    errors, learned = random_search(), default["learned"]["rmse"]
    rows = [
        ["the paper's gains", default["baseline"]["rmse"]],
        [f"median of {SETTINGS} random settings", float(errors.median())],
        ["best of them, chosen on the test set itself", float(errors.min())],
        ["the default run", learned],
    ]
    print(table(["filter", "test RMSE (m)"], rows), "\n")

    def learning(names: set[str]) -> float:
        frozen = ",".join(parameter for name, parameter in PARTS.items() if name not in names)
        return train("loss=state", f"freeze=[{frozen}]")["learned"]["rmse"]

    rows = [[name, learning({name}), learning(set(PARTS) - {name})] for name in PARTS]
    print(table(["test RMSE (m), loss=state", "learned alone", "all but this"], rows))
    print(f"all four: {learning(set(PARTS)):.4g}")
    if learned > 1.02 * errors.min():
        raise SystemExit("the default run is more than 2% behind random search")


if __name__ == "__main__":
    main()

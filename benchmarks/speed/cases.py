"""The comparisons. Each yields rows of the table."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import gtsam
import numpy as np
import torch
from vqf import VQF

from eqf_torch import EqF, load
from eqf_torch.recordings import simulate_imu

from . import peers, work
from .peak import peak_flops
from .timing import Row, best_times, duration

STEPS = 1000


def _race(
    case: str, job: work.Work, rivals: Mapping[str, tuple[Mapping[str, Callable[[], Any]], float | None]]
) -> Iterator[Row]:
    """Check that every rival's loss and gradient are ours, and time each in its best setting."""
    ours = partial(job.gradient, job.filter())
    runs = {
        f"{rival}, {setting}": run
        for rival, (settings, _) in rivals.items()
        for setting, run in settings.items()
    }
    expected = ours().numpy()
    for name, run in runs.items():
        np.testing.assert_allclose(np.asarray(run()), expected, rtol=1e-6, err_msg=name)
    times = best_times({"ours": ours, **runs}, rounds=3)
    for rival, (settings, target) in rivals.items():
        best = min((f"{rival}, {setting}" for setting in settings), key=times.__getitem__)
        detail = f"{duration(times['ours'])} against {duration(times[best])}"
        yield Row(f"Gradient, {case}: {best}", detail, times[best] / times["ours"], "×", target)


def gradients() -> Iterator[Row]:
    for batch in (1, 256):
        job = work.landmark(batch, STEPS)
        rivals = {"generic JAX": (peers.generic_jax(job), 10.0)}
        rivals["derived JAX"] = peers.derived_jax(job), 5.0 if batch > 1 else None
        yield from _race(f"landmark, batch {batch}", job, rivals)
        job = work.attitude(batch, STEPS)
        yield from _race(f"attitude, batch {batch}", job, {"generic JAX": (peers.generic_jax(job), 10.0)})
    job = work.linear(256, STEPS)
    rivals = {"torch-kf": (peers.torch_kalman(job), 10.0), "dynamax": (peers.dynamax(job), 1.0)}
    yield from _race("linear, batch 256", job, rivals)


def backends() -> Iterator[Row]:
    job = work.landmark(256, 100)
    eager, compiled = (partial(job.gradient, job.filter(name)) for name in ("eager", "compiled"))
    rivals = {"our step": ({"eager": eager}, 50.0), "our step, batched": ({"torch.compile": compiled}, None)}
    yield from _race("landmark, batch 256, 100 steps", job, rivals)


def _on_threads(count: int, run: Callable[[], Any]) -> None:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    run()
    torch.set_num_threads(before)


def threads() -> Iterator[Row]:
    for name in ("landmark", "attitude"):
        job = getattr(work, name)(256, STEPS)
        layer = job.filter()
        job.gradient(layer)
        times = best_times(
            {str(count): partial(_on_threads, count, partial(job.gradient, layer)) for count in (1, 2)},
            rounds=25,
        )
        detail = f"{duration(times['2'])} against {duration(times['1'])}"
        yield Row(f"Two threads against one, {name}, batch 256", detail, times["1"] / times["2"], "×", 1.6)

        (loop,) = (loop for _, loop in layer._loops.values())
        count = sum(
            kernel.get(kind, 0) for kernel in loop.operations().values() for kind in ("add", "sub", "mul")
        )
        rate, peak = count * 256 * STEPS / times["1"], peak_flops()
        detail = f"{count:,} sums and products a step: {rate / 1e9:.1f} of {peak / 1e9:.1f} GFLOP/s"
        yield Row(f"Share of one core's peak, {name}", detail, 100 * rate / peak, "%")


@torch.no_grad()
def inference() -> Iterator[Row]:
    (run,) = simulate_imu(duration=2000.0, rest=700.0)  # the share at rest that BROAD has
    preset = partial(load("attitude"), run.times, run.inputs, run.outputs)
    signals = [np.ascontiguousarray(x) for x in (run.inputs[:, :3], run.inputs[:, 3:], run.outputs)]
    runs = {"all results": preset, "state only": partial(preset, keep="state")}
    for call in runs.values():
        call()
    times = best_times({"VQF": lambda: VQF(0.01).updateBatch(*signals), **runs}, rounds=25)
    for name in runs:
        detail = f"{duration(times[name] / len(run))} a sample against {duration(times['VQF'] / len(run))}"
        yield Row(
            f"Time over VQF's, preset `attitude`, {name}", detail, times[name] / times["VQF"], "×", 3, True
        )


def _live(layer: EqF, inputs: torch.Tensor, outputs: torch.Tensor, **start: Any) -> Callable[[], None]:
    samples, clock = list(zip(inputs, outputs, strict=True)), itertools.count(work.DT, work.DT)
    belief = layer.step(0.0, *samples[0], **start).belief

    def run() -> None:
        nonlocal belief
        for input, output in samples:
            estimate = layer.step(next(clock), input, output, belief)
            belief, _ = estimate.belief, estimate.state

    run()
    return run


@torch.no_grad()
def streaming() -> Iterator[Row]:
    count, job = 200, work.attitude(1, 200)
    (log,) = simulate_imu(duration=count * work.DT)
    peer, noise = gtsam.abc.AbcEquivariantFilter1(), 1e-3 * np.eye(6)
    known, deviation = gtsam.Unit3(np.array(work.REFERENCES[0])), 1e-2 * np.eye(3)
    rows = list(zip(job.inputs[0].numpy(), job.outputs[0, :, :3].numpy(), strict=True))

    def theirs() -> None:
        for rate, seen in rows:
            peer.predict(rate, noise, work.DT)
            peer.update(gtsam.Unit3(seen), known, deviation, -1)
            peer.attitude()

    runs = {
        "attitude": _live(job.filter(), job.inputs[0], job.outputs[0], origin=job.origin[0]),
        "preset `attitude`": _live(load("attitude"), log.inputs[:count], log.outputs[:count]),
    }
    times = best_times({"GTSAM": theirs, **runs})
    for name in runs:
        detail = f"{duration(times[name] / count)} against {duration(times['GTSAM'] / count)}"
        yield Row(f"Time of `step` over GTSAM's, {name}", detail, times[name] / times["GTSAM"], "×", 1, True)


def _probe(*arguments: Any, **environment: str) -> Any:
    command = [sys.executable, "-m", f"{__package__}.probe", *map(str, arguments)]
    return json.loads(
        subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout
    )


def first_calls() -> Iterator[Row]:
    names = {
        "landmark": "landmark",
        "attitude": "attitude",
        "preset": "preset `attitude`",
        "joint": "15 joint landmarks",
    }
    for name, label in names.items():
        with tempfile.TemporaryDirectory() as cache:
            for state, limit in (("compiled", 60 if name == "joint" else 10), ("from the cache", 3)):
                building, seconds = _probe("first_call", name, EQF_CACHE_DIR=cache)
                detail = f"{state}, after {building:.1f} s to build the filter"
                yield Row(f"First gradient, {label}", detail, seconds, " s", limit, True)


def scaling() -> Iterator[Row]:
    base = {"batch": 64, "steps": 2000, "landmarks": 4}
    seconds, memory = _probe("scaling", *base.values())
    for name, size in base.items():
        more_seconds, more_memory = _probe("scaling", *(base | {name: 10 * size}).values())
        for part, more in more_seconds.items():
            detail = f"{duration(seconds[part])} to {duration(more)}"
            yield Row(f"Time for ten times the {name}, {part}", detail, more / seconds[part], "×", 12, True)
        detail = f"{memory >> 20} to {more_memory >> 20} MiB"
        yield Row(f"Memory for ten times the {name}", detail, more_memory / memory, "×", 12, True)
    for keep, detail in (("all", "all results"), ("state", "state only")):
        peak = _probe("million", keep) / 2**30
        yield Row(
            "Peak memory, gradient through 1,000,000 steps of the preset", detail, peak, " GiB", 2, True
        )


CASES = {
    case.__name__: case for case in (gradients, backends, threads, inference, streaming, first_calls, scaling)
}

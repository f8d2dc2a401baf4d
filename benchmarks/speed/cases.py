"""The comparisons of small filters. Each yields rows of the table, and imports only the peers that it needs."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch

from eqf_torch import EqF, Live, load
from eqf_torch.recordings import simulate_imu

from . import work
from .peak import peak_flops
from .timing import Row, best_times, duration

STEPS = 1000


def race(
    case: str,
    ours: Callable[[], Any],
    rivals: Mapping[str, tuple[Mapping[str, Callable[[], Any]], float | None]],
) -> Iterator[Row]:
    """Check that every rival's loss and gradient are ours, and time each in its best setting."""
    runs = {
        f"{rival}, {setting}": run
        for rival, (settings, _) in rivals.items()
        for setting, run in settings.items()
    }
    expected = ours().numpy()
    for name, run in runs.items():
        np.testing.assert_allclose(np.asarray(run()), expected, rtol=1e-6, atol=1e-7, err_msg=name)
    times = best_times({"ours": ours, **runs}, rounds=3)
    for rival, (settings, target) in rivals.items():
        best = min((f"{rival}, {setting}" for setting in settings), key=times.__getitem__)
        detail = f"{duration(times['ours'])} against {duration(times[best])}"
        yield Row(f"Gradient, {case}: {best}", detail, times[best] / times["ours"], "×", target)


def _ours(job: work.Work) -> Callable[[], Any]:
    return partial(job.gradient, job.filter())


def single() -> Iterator[Row]:
    from . import peers

    job = work.landmark(1, STEPS)
    rivals = {"generic JAX": (peers.generic_jax(job), 15.0), "derived JAX": (peers.derived_jax(job), None)}
    yield from race("landmark, batch 1", _ours(job), rivals)


def gradients() -> Iterator[Row]:
    from . import peers

    job = work.landmark(256, STEPS)
    rivals = {"generic JAX": (peers.generic_jax(job), 10.0), "derived JAX": (peers.derived_jax(job), 5.0)}
    yield from race("landmark, batch 256", _ours(job), rivals)
    for batch in (1, 256):
        job = work.attitude(batch, STEPS)
        yield from race(
            f"attitude, batch {batch}", _ours(job), {"generic JAX": (peers.generic_jax(job), 10.0)}
        )
    job = work.linear(256, STEPS)
    rivals = {"torch-kf": (peers.torch_kalman(job), 10.0), "dynamax": (peers.dynamax(job), 1.0)}
    yield from race("linear, batch 256", _ours(job), rivals)


def backends() -> Iterator[Row]:
    job = work.landmark(256, 100)
    eager, compiled = (partial(job.gradient, job.filter(name)) for name in ("eager", "compiled"))
    rivals = {"our step": ({"eager": eager}, 50.0), "our step, batched": ({"torch.compile": compiled}, None)}
    yield from race("landmark, batch 256, 100 steps", _ours(job), rivals)


def _on_threads(count: int, run: Callable[[], Any]) -> None:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    run()
    torch.set_num_threads(before)


def share_of_peak(case: str, layer: EqF, gradient: Callable[[], Any], steps: int) -> Row:
    """The sums and products of a gradient through this many steps in all, on one thread."""
    gradient()
    seconds = best_times({"ours": partial(_on_threads, 1, gradient)}, rounds=10)["ours"]
    (loop,) = (loop for _, loop in layer._loops.values())
    count = sum(
        kernel.get(kind, 0) for kernel in loop.operations().values() for kind in ("add", "sub", "mul")
    )
    rate, peak = count * steps / seconds, peak_flops()
    detail = f"{count:,} sums and products a step: {rate / 1e9:.1f} of {peak / 1e9:.1f} GFLOP/s"
    return Row(f"Share of one core's peak, {case}", detail, 100 * rate / peak, "%")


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
        yield share_of_peak(name, layer, partial(job.gradient, layer), 256 * STEPS)


@torch.no_grad()
def inference() -> Iterator[Row]:
    from vqf import VQF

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


def _stepped(layer: EqF, inputs: torch.Tensor, outputs: torch.Tensor, **start: Any) -> Callable[[], None]:
    samples, clock = list(zip(inputs, outputs, strict=True)), itertools.count(work.DT, work.DT)
    belief = layer.step(0.0, *samples[0], **start).belief

    def run() -> None:
        nonlocal belief
        for input, output in samples:
            estimate = layer.step(next(clock), input, output, belief)
            belief, _ = estimate.belief, estimate.state

    run()
    return run


def _live(layer: EqF, inputs: torch.Tensor, outputs: torch.Tensor, **start: Any) -> Callable[[], None]:
    samples, clock = list(zip(inputs.numpy(), outputs.numpy(), strict=True)), itertools.count(0.0, work.DT)
    live = Live(layer, **start)

    def run() -> None:
        for input, output in samples:
            live.step(next(clock), input, output)

    return run


@torch.no_grad()
def streaming() -> Iterator[Row]:
    import gtsam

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

    runs = {}
    for call, make in (("`Live.step`", _live), ("`EqF.step`", _stepped)):
        runs[f"{call}, attitude"] = make(job.filter(), job.inputs[0], job.outputs[0], origin=job.origin[0])
        runs[f"{call}, preset `attitude`"] = make(load("attitude"), log.inputs[:count], log.outputs[:count])
    times = best_times({"GTSAM": theirs, **runs})
    for name in runs:
        detail = f"{duration(times[name] / count)} against {duration(times['GTSAM'] / count)}"
        yield Row(
            f"Time over GTSAM's, {name}",
            detail,
            times[name] / times["GTSAM"],
            "×",
            1 if "Live" in name else None,
            True,
        )


def probe(*arguments: Any, source: str | None = None, **environment: str) -> Any:
    """Measure in a process of its own, with the `eqf_torch` that is in the folder `source` if one is given."""
    first = f"sys.path.insert(0, {source!r}); import eqf_torch; del sys.path[0]; " if source else ""
    script = f"import runpy, sys; {first}runpy.run_module('{__package__}.probe', run_name='__main__')"
    command = [sys.executable, "-c", script, *map(str, arguments)]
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
                building, seconds, _ = probe("first_call", name, EQF_CACHE_DIR=cache)
                detail = f"{state}, after {building:.1f} s to build the filter"
                yield Row(f"First gradient, {label}", detail, seconds, " s", limit, True)


def scaling() -> Iterator[Row]:
    base = {"batch": 64, "steps": 2000, "landmarks": 4}
    seconds, memory = probe("scaling", *base.values())
    for name, size in base.items():
        more_seconds, more_memory = probe("scaling", *(base | {name: 10 * size}).values())
        for part, more in more_seconds.items():
            detail = f"{duration(seconds[part])} to {duration(more)}"
            yield Row(f"Time for ten times the {name}, {part}", detail, more / seconds[part], "×", 12, True)
        detail = f"{memory >> 20} to {more_memory >> 20} MiB"
        yield Row(f"Memory for ten times the {name}", detail, more_memory / memory, "×", 12, True)
    for keep, detail in (("all", "all results"), ("state", "state only")):
        peak = probe("million", keep) / 2**30
        yield Row(
            "Peak memory, gradient through 1,000,000 steps of the preset", detail, peak, " GiB", 2, True
        )


CASES = {
    case.__name__: case
    for case in (single, gradients, backends, threads, inference, streaming, first_calls, scaling)
}

"""Measurements that need a process of their own. Each prints one JSON value.

python -m benchmarks.speed.probe NAME [ARGUMENT ...]
"""

import ctypes
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch

from eqf_torch import EqF, load
from eqf_torch.recordings import find_mrclam, navigation_signals, read_mrclam, simulate_imu, simulate_journeys
from eqf_torch.systems import Bearing2D, Joint

from . import large, work
from .timing import best_times


def _memory(field: str) -> int:
    """Bytes, as Linux counts them."""
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def first_call(name: str) -> tuple[float, float, int]:
    """Seconds to build a filter, and then to take its first gradient, and the peak bytes of the process."""
    if " " in name:
        kind, *sizes = name.split()
        start, sized = (
            time.perf_counter(),
            getattr(large, kind)(*map(int, sizes), 16 if kind == "dense" else 1),
        )
        built = time.perf_counter()
        sized.gradient()
        return built - start, time.perf_counter() - built, _memory("VmHWM")
    job = work.landmark(8, 100, 15 if name == "joint" else 1)
    if name == "joint":
        job.inputs, job.outputs = job.inputs[:, 0], job.outputs.transpose(1, 2).flatten(2)
    elif name == "attitude":
        job = work.attitude(8, 100)
    (log,) = simulate_imu(duration=1.0)
    builders = {
        "preset": lambda: load("attitude"),
        "joint": lambda: EqF(Joint(Bearing2D(), 15), *job.gains, input_gain=1e-4).double(),
    }
    start = time.perf_counter()
    layer = builders.get(name, job.filter)()
    built = time.perf_counter()
    if name == "preset":
        layer(log.times, log.inputs, log.outputs).state.sum().backward()
    else:
        job.gradient(layer)
    return built - start, time.perf_counter() - built, _memory("VmHWM")


def _forward(preset: str, keep: str = "state") -> Callable[[], torch.Tensor]:
    if preset == "mrclam":
        log = read_mrclam(find_mrclam(Path(os.environ["EQF_DATA"], "mrclam/MRCLAM_Dataset6"))[0]).joined()
    else:
        log = navigation_signals(simulate_journeys(duration=300.0, rate=100.0)[0])
    layer, kept = load(preset).double().requires_grad_(False), None if keep == "all" else keep
    return lambda: layer(log.times, log.inputs, log.outputs, keep=kept).state[-1].flatten()


def repeated(name: str, *arguments: str) -> tuple[float, float, list[float]]:
    """Seconds for the first call and for the best later one, and the result."""
    if name == "forward":
        run = _forward(*arguments)
    elif name == "inertial":
        run = large.inertial(*map(int, arguments)).gradient
    else:
        job = getattr(work, name)(*map(int, arguments), 1000)
        run = partial(job.gradient, job.filter())
    start, result = time.perf_counter(), run()
    return time.perf_counter() - start, best_times({name: run}, rounds=8)[name], result.tolist()


def scaling(batch: str, steps: str, landmarks: str) -> tuple[dict[str, float], int]:
    """Seconds for a gradient, with the loss and without, and the bytes that it adds to the process at its peak."""
    job, warm = work.landmark(int(batch), int(steps), int(landmarks)), work.landmark(64, 3, 2)
    layer = job.filter()
    warm.gradient(layer)
    ctypes.CDLL(None).malloc_trim(0)  # or a small run would hide in memory that the simulator has freed
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = _memory("VmRSS")
    job.gradient(layer)
    added = _memory("VmHWM") - before
    cotangents = [torch.ones_like(values) for values in job.results(layer)]
    runs = {
        "the layer alone": lambda: torch.autograd.backward(job.results(layer), cotangents),
        "with the loss": lambda: job.gradient(layer),
    }
    return best_times(runs, rounds=12), added


def million(keep: str) -> int:
    """The peak bytes of the whole process, for a gradient through a million steps of the preset."""
    (run,) = simulate_imu(duration=100.0)
    inputs, outputs = (x[:10_000].repeat(100, 1) for x in (run.inputs, run.outputs))
    times, layer = torch.arange(len(inputs), dtype=torch.float64) * 0.01, load("attitude")
    layer(times, inputs, outputs, keep=None if keep == "all" else keep).state.sum().backward()
    assert layer.noise.change.grad.isfinite().all()
    return _memory("VmHWM")


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))

"""Building an export, rough samples for it, and comparing it with Python."""

import copy
import shutil
import warnings
from dataclasses import replace

import pytest
import torch

from benchmarks.export.host import STRICT, Host, call
from eqf_torch.export.folder import library
from eqf_torch.export.samples import examples

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
SANITISED = (
    "-fsanitize=address,undefined",
    "-fno-sanitize-recover=all",
    "--param=asan-instrumentation-with-call-threshold=0",  # which compiles faster
)


def built(folder, layer, *flags, float32=False):
    """With gcc. Where there is clang, it must not find fault either."""
    for file, text in zip(("mine.h", "mine.c"), library(layer, "mine", float32), strict=True):
        (folder / file).write_text(text)
    if shutil.which("clang"):
        call("clang", *STRICT, "-fsyntax-only", folder / "mine.c")
    return Host(folder, *flags)


def example(layer):
    return next(examples(layer))()


def rough(layer, rows=16, seed=0):
    """Samples with a repeated time, a long gap, missing sensors and outliers."""
    run, generator = example(layer)[:rows], torch.Generator().manual_seed(seed)
    times, outputs = run.times.clone(), run.outputs.clone()
    times[5:] -= times[5] - times[4]
    times[-4:] += 2.2 * min(layer.integrator.max_step, 1)
    sensors = layer.signature.sensors
    for sensor, values in zip(sensors, outputs.split([sensor.dim for sensor in sensors], 1), strict=True):
        lots = torch.rand(len(run), generator=generator)
        values[lots < 0.25] = torch.nan
        wild, kick = (
            values[lots > 0.9],
            3e-4 if sensor.name.startswith("fix") else 3,
        )  # degrees, or anything else
        values[lots > 0.9] = wild.roll(1, 1) if sensor.unit else wild + kick
    return replace(run, times=times, outputs=outputs)


def python(layer, run, backend="eager"):
    layer = copy.deepcopy(layer).double()
    layer.backend = backend
    with torch.no_grad(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning)
        return layer(
            run.times, run.inputs, run.outputs, run.origin, context=run.context, accuracy=run.accuracy
        )


def assert_agree(found, estimate, tolerance=1e-9):
    assert not found["code"].any() and not found["check"].any()
    for name in ("state", "covariance", "innovation", "weight", "nis", "dof", "started"):
        expected = getattr(estimate, name).double().reshape(found[name].shape)
        torch.testing.assert_close(
            found[name], expected, rtol=tolerance, atol=tolerance, msg=f"{name}: {{}}".format
        )

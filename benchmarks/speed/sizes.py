"""Large states, sparse sensors and the start of a command. Each case yields rows of the table."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..start_up import LOG, seconds
from . import large
from .cases import probe, race, share_of_peak
from .timing import OPTIONS, Row, duration


def _first_gradient(case: str, name: str, limit: float) -> Row:
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (probe("first_call", name, EQF_CACHE_DIR=cache)[1] for _ in range(2))
    return Row(f"First gradient, {case}", f"{warm:.1f} s from the cache", cold, " s", limit, True)


def dense_first_calls() -> Iterator[Row]:
    for size, limit in ((32, 20), (64, 20), (128, 30)):
        yield _first_gradient(f"{size} dense states", f"dense {size}", limit)


def joint_first_call() -> Iterator[Row]:
    yield _first_gradient("50 joint 3D landmarks", "landmarks 50", 60)


def limits() -> Iterator[Row]:
    """The largest filters that may be compiled."""
    names = {
        "65 joint 3D landmarks": "landmarks 65",
        "1,000 dense states": "watched 1000 2 500",
        "200 sensors": "watched 6 200 1",
        "1,000 outputs": "watched 6 1 1000",
    }
    for case, name in names.items():
        with tempfile.TemporaryDirectory() as cache:
            _, seconds, memory = probe("first_call", name, EQF_CACHE_DIR=cache)
        yield Row(f"First gradient, {case}", f"{memory / 2**30:.1f} GiB", seconds, " s")


def _dense(size: int, batch: int, target: float) -> Iterator[Row]:
    from .jax_dense import dense_jax

    job = large.dense(size, batch, 50 if OPTIONS.brief and batch > 1 else 200)
    yield from race(f"{size} dense states, batch {batch}", job.gradient, {"JAX": (dense_jax(job), target)})


def dense_batches() -> Iterator[Row]:
    yield from _dense(32, 16, 2)
    yield from _dense(64, 16, 1)


def dense_singles() -> Iterator[Row]:
    for size in (8, 16, 32, 64, 128):
        yield from _dense(size, 1, 1)


def dense_peak() -> Iterator[Row]:
    for size in (32, 128):
        job = large.dense(size, 1)
        yield share_of_peak(f"{size} dense states", job.layer, job.gradient, 200)


def _beside_release(case: str, name: str, first_target: float | None, target: float) -> Iterator[Row]:
    """The two take turns, each in processes of its own. The first turn has an empty cache."""
    if OPTIONS.release is None:
        print(f"Skipped {case}: it needs --release.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as cache:
        turns = [
            [
                probe("repeated", name, source=source, EQF_CACHE_DIR=cache)
                for source in (None, OPTIONS.release)
            ]
            for _ in range(1 if OPTIONS.brief else 3)
        ]
    (first, _, found), (old_first, _, expected) = turns[0]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    best, old_best = (min(turn[k][1] for turn in turns) for k in (0, 1))
    for part, new, old, least in (
        ("first call", first, old_first, first_target),
        ("later calls", best, old_best, target),
    ):
        detail = f"{duration(new)} against {duration(old)}"
        yield Row(f"The release's time over ours, {case}, {part}", detail, old / new, "×", least)


def inertial() -> Iterator[Row]:
    yield from _beside_release("gradient of 15 inertial states, batch 16", "inertial", 3, 2.5)


def mrclam() -> Iterator[Row]:
    if "EQF_DATA" in os.environ:
        yield from _beside_release("preset `mrclam`, forward", "mrclam", None, 2.5)
    else:
        print("Skipped mrclam: it needs EQF_DATA.", file=sys.stderr)


def command() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        run = "-m", "eqf_torch.cli.run", "attitude", LOG, "-o", Path(folder) / "out.csv", "-q"
        turns = [
            (seconds("-c", "import torch")[0], seconds(*run)[0]) for _ in range(3 if OPTIONS.brief else 6)
        ]
    bare, ours = map(min, zip(*turns, strict=True))
    detail = f"{duration(ours)} against {duration(bare)}"
    yield Row(
        "`eqf-run attitude` on a short log, beyond `import torch`", detail, ours - bare, " s", 1.5, True
    )


CASES = {
    case.__name__: case
    for case in (
        dense_first_calls,
        joint_first_call,
        limits,
        dense_batches,
        dense_singles,
        dense_peak,
        inertial,
        mrclam,
        command,
    )
}

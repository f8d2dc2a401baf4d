"""Large states, and the comparisons with an earlier release. Each case yields rows of the table."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import large
from .cases import probe, race, share_of_peak
from .timing import OPTIONS, Row, duration

ROOT = Path(__file__).parents[2]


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


def _turns(case: str, measure: Callable[[str, str], Any]) -> list[list[Any]]:
    """Ours and the release's in turn, from each one's folder and a cache that is empty at the first turn."""
    if OPTIONS.release is None:
        print(f"Skipped {case}: it needs --release.", file=sys.stderr)
        return []
    with tempfile.TemporaryDirectory() as cache:
        sources = str(ROOT), str(Path(OPTIONS.release).resolve())
        return [[measure(source, cache) for source in sources] for _ in range(2 if OPTIONS.brief else 4)]


def _ratio(case: str, new: float, old: float, target: float | None) -> Row:
    return Row(
        f"The release's time ÷ ours, {case}",
        f"{duration(new)} against {duration(old)}",
        old / new,
        "×",
        target,
    )


def _beside_release(
    case: str, job: str, target: float | None, first_target: float | None = None, same: bool = True
) -> Iterator[Row]:
    turns = _turns(
        case, lambda source, cache: probe("repeated", *job.split(), source=source, EQF_CACHE_DIR=cache)
    )
    if not turns:
        return
    (first, _, found), (old_first, _, expected) = turns[0]
    if same:
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    if first_target:
        yield _ratio(f"{case}, first call", first, old_first, first_target)
    yield _ratio(case, *(min(turn[k][1] for turn in turns) for k in (0, 1)), target)


def release() -> Iterator[Row]:
    yield from _beside_release("landmark gradient, batch 1", "landmark 1", 2)
    yield from _beside_release("landmark gradient, batch 256", "landmark 256", 1.5)
    yield from _beside_release("gradient of 15 inertial states, batch 16", "inertial 16", 1.5, 1.5)
    yield from _beside_release("`car` at 100 Hz, the state", "forward car", 3, same=False)
    yield from _beside_release("`car` at 100 Hz, all results", "forward car all", 3, same=False)
    if "EQF_DATA" in os.environ:
        yield from _beside_release("`mrclam`, forward", "forward mrclam", 1)


def command() -> Iterator[Row]:
    """With a warm cache, beyond the time that `import torch` takes."""
    for preset, log, target in (("attitude", "imu.csv", 1), ("car", "drive.csv", 2)):

        def measure(source: str, cache: str, preset: str = preset, log: str = log) -> tuple[float, float]:
            run = "-m", "eqf_torch.cli.run", preset, ROOT / "data" / log, "-o", Path(cache) / "out.csv", "-q"
            return _seconds(source, cache, "-c", "import torch"), _seconds(source, cache, *run)

        if turns := _turns(f"eqf-run {preset}", measure):
            bare, (new, old) = np.min(turns, (0, 1))[0], np.min(turns, 0)[:, 1]
            yield _ratio(f"`eqf-run {preset}` on a short log", new - bare, old - bare, target)


def _seconds(source: str, cache: str, *arguments: Any) -> float:
    """Of one Python process. It may cache bytecode, as an installed package has."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start, environment["EQF_CACHE_DIR"] = time.perf_counter(), cache
    subprocess.run([sys.executable, *arguments], cwd=source, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


CASES = {
    case.__name__: case
    for case in (
        dense_first_calls,
        joint_first_call,
        limits,
        dense_batches,
        dense_singles,
        dense_peak,
        release,
        command,
    )
}

"""Kill a training run at random moments, resume it each time, and compare its end with an unbroken run's.

python benchmarks/kill_and_resume.py [kills]
"""

import json
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

import eqf_torch
from eqf_torch.training.callbacks.checkpoints import read_checkpoint

# Short epochs, so that a good share of the kills fall while a checkpoint is being written.
JOB = [
    "data.recordings.runs=10",
    "data.recordings.duration=2.0",
    "data.batch_size=6",
    "data.window=1.0",
    "data.carry=true",
    "optimiser.lr=0.005",
    "patience=null",
    "plots=false",
    "resume=true",
]


def start(folder: Path, epochs: int) -> subprocess.Popen:
    command = [sys.executable, "-m", "eqf_torch.cli.train", f"hydra.run.dir={folder}", *JOB]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen([*command, f"trainer.max_epochs={epochs}"], text=True, **pipes)


def finish(folder: Path, epochs: int) -> dict:
    process = start(folder, epochs)
    _, messages = process.communicate()
    assert process.returncode == 0, messages
    return json.loads((folder / "metrics.json").read_text())


def main(kills: int = 20) -> None:
    draw, epochs = random.Random(0), 12 * kills
    with tempfile.TemporaryDirectory() as scratch:
        unbroken, killed = Path(scratch, "unbroken"), Path(scratch, "killed")
        checkpoint, reached = killed / "checkpoints/last.ckpt", 0
        for kill in range(1, kills + 1):
            with start(killed, epochs) as process:
                # Start-up takes seconds and writes nothing, so the clock starts once an epoch has been trained.
                assert any(re.match("epoch [1-9]", line) for line in process.stderr), "the run did not resume"
                time.sleep(draw.uniform(0, 0.25))
                assert process.poll() is None, "the run ended before it was killed"
                process.kill()
            saved = read_checkpoint(checkpoint)["epoch"] + 1 if checkpoint.exists() else 0
            assert saved >= reached, "epochs were lost"
            reached, cut = saved, len(list(killed.rglob(".partial-*")))
            print(f"kill {kill}: {saved} epochs are safe" + ", and a write was cut short" * cut, flush=True)
        assert finish(killed, epochs) == finish(unbroken, epochs), "metrics.json differs"
        first, second = (eqf_torch.load(folder).state_dict() for folder in (killed, unbroken))
        assert all(torch.equal(first[name], second[name]) for name in first), "the filters differ"
        assert (killed / "metrics.csv").read_text() == (unbroken / "metrics.csv").read_text(), (
            "the logs differ"
        )
    print(f"{kills} kills, {kills} resumes: the filter, metrics and log equal an unbroken run's, bit for bit")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

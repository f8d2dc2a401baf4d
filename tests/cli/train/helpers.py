"""Running eqf-train on a small job, in this process or another."""

import json
import os
import subprocess
import sys
from unittest import mock

import torch

from eqf_torch import load
from eqf_torch.cli.train import main

SMALL = [
    "data.recordings.runs=11",
    "data.recordings.duration=1.0",
    "data.batch_size=3",
    "trainer.max_epochs=3",
    "plots=false",
]


def train(*arguments):
    with (
        mock.patch.object(sys, "argv", ["eqf-train", *map(str, arguments)]),
        mock.patch.object(sys, "path", list(sys.path)),
    ):
        main()


def small_run(folder, *overrides):
    train(*SMALL, f"hydra.run.dir={folder}", *overrides)
    return results(folder)


def start(*arguments):
    """In a process of its own, as a user's shell would start it."""
    command = [sys.executable, "-m", "eqf_torch.cli.train", *map(str, arguments)]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(process):
    output, _ = process.communicate(timeout=600)
    assert process.returncode == 0, output
    return output


def results(folder):
    return json.loads((folder / "metrics.json").read_text())


def parameters(folder):
    return torch.nn.utils.parameters_to_vector(load(folder).parameters()).detach()

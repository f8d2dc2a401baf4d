"""An export named `mine`, built and run on this machine."""

import re
import subprocess
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from eqf_torch.recordings import Recording

HERE = Path(__file__).parent
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wshadow")


def call(*command: object, **options) -> subprocess.CompletedProcess:
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False, **options)
    if done.returncode:
        raise RuntimeError(f"{command[0]} ended with {done.returncode}: {done.stderr.decode()[:3000]}")
    return done


class Export:
    """What the header says."""

    def __init__(self, folder: Path) -> None:
        self.folder, header = folder, (folder / "mine.h").read_text()
        self.sizes = {
            kind.lower(): int(size) for kind, size in re.findall(r"#define MINE_(\w+)_SIZE (\d+)", header)
        }
        self.copies = int(re.findall(r"#define MINE_COPIES (\d+)", header)[0])
        self.dtype = np.float32 if "typedef float" in header else np.float64

    def rows(self, run: Recording) -> np.ndarray:
        accuracy = (
            run.outputs[:, : self.sizes["accuracy"]] * torch.nan if run.accuracy is None else run.accuracy
        )
        columns = (
            run.times.diff(prepend=run.times[:1])[:, None],
            run.inputs,
            run.outputs,
            run.context,
            accuracy,
        )
        return torch.cat([x.double() for x in columns if x is not None], 1).numpy().astype(self.dtype)


class Host(Export):
    def __init__(self, folder: Path, *flags: str, compiler: str = "gcc") -> None:
        super().__init__(folder)
        self.program, self.seconds = folder / "-".join(["host", compiler, *flags]), 0.0
        call(
            compiler,
            *STRICT,
            *flags,
            "-I",
            folder,
            folder / "mine.c",
            HERE / "host.c",
            "-o",
            self.program,
            "-lm",
        )

    def __call__(self, run: Recording, mode: str = "all") -> dict[str, Tensor]:
        return self.on_rows(self.rows(run), run.origin, mode)

    def on_rows(self, rows: np.ndarray, origin: Tensor | None = None, mode: str = "all") -> dict[str, Tensor]:
        """Each result, with a row for each sample. The modes are "all", "checked" and "state"."""
        sizes = self.sizes
        first = np.full(sizes["state"], np.nan) if origin is None else origin.numpy()
        done = call(self.program, mode, input=first.astype(self.dtype).tobytes() + rows.tobytes())
        self.seconds = float(done.stderr)
        widths = {"code": 1, "state": sizes["state"], "readout": sizes.get("readout", 0)}
        if mode == "all":
            widths |= {
                "covariance": sizes["chart"] ** 2,
                "innovation": sizes["innovation"],
                "weight": sizes["sensor"],
            }
            widths |= {"started": self.copies, "nis": 1, "dof": 1, "warnings": 1, "check": 1}
        table = torch.from_numpy(np.frombuffer(done.stdout, self.dtype).astype(np.float64)).reshape(
            len(rows), -1
        )
        return dict(zip(widths, table.split(list(widths.values()), 1), strict=True))

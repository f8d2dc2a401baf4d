"""How much longer `eqf-run attitude` takes on a short log than `import torch`, with warm caches.

Run: python benchmarks/start_up.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LOG = Path(__file__).parent.parent / "data" / "imu.csv"
REPEATS = 3


def seconds(*arguments):
    """Wall and CPU seconds of one Python process. It may cache bytecode, as an installed package has."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    wall, cpu = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - wall, sum(os.times()[2:4]) - cpu


def main():
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "eqf_torch.cli.run", "attitude", LOG, "-o", Path(folder) / "out.csv", "-q"
        seconds(*command)
        pairs = [(seconds("-c", "import torch"), seconds(*command)) for _ in range(REPEATS)]
    for k, clock in enumerate(("wall", "CPU")):
        bare, whole = (min(pair[side][k] for pair in pairs) for side in (0, 1))
        print(f"{clock}: import torch {bare:.2f} s, eqf-run {whole:.2f} s, {whole - bare:.2f} s more")


if __name__ == "__main__":
    main()

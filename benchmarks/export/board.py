"""A float export named `mine` on an emulated Cortex-M4F."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eqf_torch.recordings import Recording

from .host import HERE, STRICT, Export, call

MISSING = [tool for tool in ("arm-none-eabi-gcc", "qemu-system-arm") if not shutil.which(tool)]
TARGET = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-ffunction-sections")
OPTIMISED = ("-O2", "-ffp-contract=fast", "-fno-math-errno")
_LINK = ("-nostartfiles", "--specs=nano.specs", "-T", HERE / "board.ld", "-Wl,--gc-sections")
_EMULATOR = ("qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-serial", "none", "-monitor", "none")


class Measured(NamedTuple):
    failed_at: int
    """The sample at which the self-test failed, or 0."""
    refused: int
    flash: int
    """Bytes of the filter, all its functions, and what they need of the C library."""
    flash_with_test: int
    """Bytes of the whole image."""
    ram: int
    """Bytes of static data, the filter among it, and of the deepest stack."""
    mean_instructions: int
    most_instructions: int
    doubles: list[str]
    """The library's routines for double arithmetic that the image holds."""


def _sizes(image: Path) -> list[int]:
    """Of code and constants, of initialised data, and of zeroed data."""
    return [int(size) for size in call("arm-none-eabi-size", image).stdout.splitlines()[1].split()[:3]]


def measure(folder: Path, run: Recording, flags: tuple[str, ...] = OPTIMISED) -> Measured:
    """Run the self-test, and count the instructions of `mine_step` and `mine_state` over the recording."""
    gcc, code = ("arm-none-eabi-gcc", *TARGET, *STRICT, *flags), folder / "mine.o"
    image, alone = folder / "board.elf", folder / "alone.elf"
    call(*gcc, "-c", folder / "mine.c", "-o", code)
    call(
        *gcc,
        *_LINK,
        "-DMINE_NO_MAIN",
        "-I",
        folder,
        HERE / "board.c",
        folder / "mine_selftest.c",
        code,
        "-lm",
        "-o",
        image,
    )
    public = call("arm-none-eabi-nm", "-gj", "--defined-only", code).stdout.decode().split()
    call(*gcc, *_LINK, "-Wl,-e,mine_step", *(f"-Wl,-u,{name}" for name in public), code, "-lm", "-o", alone)

    (folder / "rows.bin").write_bytes(np.uint32(len(run)).tobytes() + Export(folder).rows(run).tobytes())
    loader = "loader,file=rows.bin,addr=0x21000000,force-raw=on"
    options = ("-icount", "shift=6", "-semihosting", "-kernel", image.name, "-device", loader)
    printed = call(*_EMULATOR, *options, cwd=folder, timeout=600).stderr.decode()
    said = {line.split()[0]: int(line.split()[1]) for line in printed.splitlines() if len(line.split()) == 2}
    if "stack" not in said:
        raise RuntimeError(f"the firmware stopped at a fault, after printing {printed!r}")
    text, data, zeroed = _sizes(image)
    symbols = call("arm-none-eabi-nm", "-j", image).stdout.decode().split()
    return Measured(
        said["failed_at"],
        said["refused"],
        sum(_sizes(alone)[:2]),
        text + data,
        data + zeroed + said["stack"],
        *(round(said[f"{kind}_ticks"] * 100_000 / said["ticks_of_100000"]) for kind in ("mean", "most")),
        [name for name in symbols if name.startswith("__aeabi_d") or name == "__aeabi_f2d"],
    )

"""What a fit has found, as people and programs read it."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..files import atomic_write
from ..filter import EqF
from ..models import Composed
from ..models.file import model_text
from ..models.worlds import STANDARD_GRAVITY
from ..storage import save

_NAMED = 8  # in the summary; calibration.json has all
FILES = ("filter.pt", "calibration.json", "model.yaml", "imu.yaml")
_HOUR = 3600.0


class _Figure(NamedTuple):
    unit: str
    factor: float
    """From SI."""
    kalibr: str


_DATASHEET = {
    "motion.gyro_noise": _Figure("deg/√h", math.degrees(_HOUR**0.5), "gyroscope_noise_density"),
    "motion.gyro_bias_walk": _Figure("deg/h/√h", math.degrees(_HOUR**1.5), "gyroscope_random_walk"),
    "motion.acc_noise": _Figure("m/s/√h", _HOUR**0.5, "accelerometer_noise_density"),
    "motion.acc_bias_walk": _Figure(
        "mg/√h", 1e3 / STANDARD_GRAVITY * _HOUR**0.5, "accelerometer_random_walk"
    ),
}


class Entry(NamedTuple):
    """One number or vector of a calibration."""

    value: float | list[float]
    error: float | list[float]
    """Its standard error."""
    unit: str
    determined: bool
    """False if the log says too little of it."""

    @classmethod
    def of(cls, name: str, value: Tensor, error: Tensor, unit: str, determined: bool) -> "Entry":
        """From SI. An IMU's figures take the units of a datasheet."""
        unit, factor, _ = _DATASHEET.get(name, (unit, 1.0, ""))
        if name in _DATASHEET:
            value, error = (x.mean() if (value == value.flatten()[0]).all() else x for x in (value, error))
        return cls((factor * value).squeeze().tolist(), (factor * error).squeeze().tolist(), unit, determined)

    def __str__(self) -> str:
        """An angle is in degrees."""
        factor, unit = (math.degrees(1), "deg") if self.unit == "rad" else (1, self.unit)
        pairs = factor * np.c_[self.value, self.error]
        places = (max(0, 1 - math.floor(math.log10(error or 1e-6))) for error in pairs[:, 1])
        places = (k + (0 < abs(x) < error / 3) for (x, error), k in zip(pairs, places, strict=True))
        cells = (f"{x:.{k}f} ± {error:.{k}f}" for (x, error), k in zip(pairs, places, strict=True))
        return f"{', '.join(cells)} {unit}".strip()


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`. Printing it gives the verdict and a table."""

    filter: EqF
    calibration: Mapping[str, Entry]
    """By "SENSOR.NAME"."""
    improved: bool
    """False if `filter` is the one that it started from."""
    verdict: str
    rate: float | None = None
    """Of the IMU, in Hz, if there is one."""

    def __str__(self) -> str:
        known = {name: entry for name, entry in self.calibration.items() if entry.determined}
        lines = [self.verdict, *(f"  {name:<{max(map(len, known))}}  {x}" for name, x in known.items())]
        if rest := [name for name in self.calibration if name not in known]:
            named = ", ".join(rest[:_NAMED]) + f" and {len(rest) - _NAMED} more" * (len(rest) > _NAMED)
            lines.append(f"The log does not determine these: {named}")
        return "\n".join(lines)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `filter.pt` and `calibration.json`; for a model `model.yaml`, and for an IMU Kalibr's `imu.yaml`."""
        folder, system = Path(folder), self.filter.system
        entries = (
            f"  {json.dumps(k)}: {json.dumps(x._asdict(), ensure_ascii=False)}"
            for k, x in self.calibration.items()
        )
        texts = {
            "calibration.json": "{\n" + ",\n".join(entries) + "\n}\n",
            "model.yaml": model_text(system) if isinstance(system, Composed) else None,
            "imu.yaml": "".join(self._kalibr()) if self.rate else None,
        }
        earlier = (folder / "calibration.json").is_file()
        folder.mkdir(parents=True, exist_ok=True)
        save(self.filter, folder / "filter.pt")
        for name, text in texts.items():
            if text is not None:
                with atomic_write(folder / name) as temporary:
                    temporary.write_text(text, encoding="utf-8")
            elif earlier:  # it would be another filter's
                (folder / name).unlink(missing_ok=True)

    def _kalibr(self) -> Iterator[str]:
        motion: Any = self.filter.system.motion
        yield "# Fitted in motion by eqf-torch, without the errors that grow with the signal. All in SI.\n"
        for name, figure in _DATASHEET.items():
            own = name.partition(".")[2]
            if (entry := self.calibration.get(name)) is not None:
                value, note = (
                    np.mean(entry.value) / figure.factor,
                    "" if entry.determined else "  # not determined",
                )
            else:
                value, note = (
                    float(motion[own].mean()) if own in motion.numbers else 0.0,
                    "  # as it was given",
                )
            yield f"{figure.kalibr}: {value:.3e}{note}\n"
        topic = motion.option("source")
        yield f"rostopic: {json.dumps(topic if isinstance(topic, str) else '/imu0')}\nupdate_rate: {self.rate:.1f}\n"

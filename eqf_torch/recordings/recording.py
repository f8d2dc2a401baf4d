"""The one type that every simulator and reader gives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import torch
from numpy import ndarray
from torch import Tensor

from ..errors import Argument, Message
from .vision.calibration import Calibration
from .vision.tracks import Tracks


class RecordingError(ValueError):
    """A file cannot be read as a recording. The message names the place and what to do."""

    def __init__(self, *parts: object, fault: Argument | None = None) -> None:
        super().__init__(Message(*parts, fault=fault))


class ImplausibleError(RecordingError):
    """Its IMU cannot be right as it was read. The ``recording`` has fixes, which may show how to read it."""

    def __init__(self, *parts: object, recording: "Recording | None" = None) -> None:
        super().__init__(*parts)
        self.recording = recording


class RecordingWarning(UserWarning):
    """A file was read, but something in it was dropped or looks wrong."""


def warn(*parts: object) -> None:
    """Tell the user that something in a file was dropped or looks wrong."""
    warnings.warn(Message(*parts), RecordingWarning, stacklevel=2)


class AsRead(NamedTuple):
    """The units of the gyroscope and the accelerometer, the gyroscope's columns, and the seconds added to the fixes."""

    gyro: float = 1.0
    acc: float = 1.0
    axes: Sequence[str] = ()
    offset: float = 0.0


class Frame(NamedTuple):
    """Where a sensor is mounted, as a bag's static transforms have it.

    Attributes:
        name: Its ``frame_id``, or "" if the log names none.
        parent: ``base_link`` if the transforms tie it to that, and otherwise the root of its tree.
        pose: x, y, z, qw, qx, qy, qz in ``parent``; None if it is in no transform.
    """

    name: str
    parent: str
    pose: tuple[float, ...] | None


class Visual(NamedTuple):
    """A camera beside an IMU.

    Attributes:
        imu: The IMU's whole recording.
        tracks: With the camera's own stamps, from which ``calibration.delay`` has not been taken.
        calibration: It has the camera's pose on the IMU.
        poses: Any ground truth: its stamps in nanoseconds, and rows of x, y, z, qw, qx, qy, qz.
    """

    imu: "Recording"
    tracks: Tracks
    calibration: Calibration
    poses: tuple[ndarray, ndarray] | None


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """One run, ready for ``eqf(times, inputs, outputs, origin=origin, context=context)``.

    ``copies`` is ``()``, or ``(n,)`` for n independent landmarks that share the inputs.

    Attributes:
        times: ``(T,)`` seconds since ``start_ns``.
        inputs: ``(T, m)``, all finite; but ``read_sources`` leaves a row all NaN if it holds only other sensors.
        outputs: ``(*copies, T, p)``; NaN means not measured.
        truth: ``(*copies, T, *shape)`` with NaN in its gaps, if there is ground truth.
        scored: ``(*copies, T)`` booleans, if only some samples count in a score.
        context: ``(T, c)`` known values that the output depends on.
        origin: ``(*copies, *state)``, a first guess of the state.
        name: A short name for tables and plots.
        labels: The number by which each landmark is known in the file.
        start_ns: The file's clock where ``times`` is zero, in exact nanoseconds.
        true_heading: False if only inclination can be scored, as with no magnetometer.
        sources: Every file that was read.
        accuracy: Shaped as ``outputs``: the standard deviation that was reported with each, or NaN.
        frames: From ``read_sources``, the frame of each source, by the source's name.
        tree: From ``read_sources``, every frame of a bag's static transforms, by its own name.
        onboard: An autopilot's own ``attitude`` and ``position``, each as its times and its values, if it logged them.
        as_read: For an IMU with fixes, how the file's own numbers were taken, which advice starts from.
        to_utc_ns: What makes the file's clock Unix time, where dated fixes were moved onto that clock.
        signals: Raw signals by name, such as images, each ``(T, ...)``, for a ``Pipeline``.
        visual: The camera, if ``read_recording`` was asked for it. A slice keeps all of it.
    """

    times: Tensor
    inputs: Tensor
    outputs: Tensor
    truth: Tensor | None = None
    scored: Tensor | None = None
    context: Tensor | None = None
    origin: Tensor | None = None
    name: str = ""
    labels: tuple[int, ...] | None = None
    start_ns: int = 0
    true_heading: bool = True
    sources: tuple[Path, ...] = ()
    accuracy: Tensor | None = None
    frames: Mapping[str, Frame] | None = None
    tree: Mapping[str, Frame] | None = None
    onboard: Mapping[str, tuple[Tensor, Tensor]] | None = None
    as_read: AsRead | None = None
    to_utc_ns: int = 0
    signals: Mapping[str, Tensor] | None = None
    visual: Visual | None = None

    def __post_init__(self) -> None:
        if self.times.ndim != 1:
            raise ValueError(f"times has shape {tuple(self.times.shape)}; a recording is one run, (T,)")
        samples, per_copy = (len(self),), (*self.copies, len(self))
        for name, leading, ranks in [
            ("inputs", samples, [1]),
            ("outputs", per_copy, [1]),
            ("accuracy", per_copy, [1]),
            ("context", samples, [1]),
            ("truth", per_copy, range(1, 8)),
            ("scored", per_copy, range(8)),
        ]:
            value = getattr(self, name)
            if value is not None and (
                value.shape[: len(leading)] != leading or value.ndim - len(leading) not in ranks
            ):
                wanted = ", ".join(map(str, leading))
                raise ValueError(
                    f"{name} has shape {tuple(value.shape)}; it must be ({wanted}, ...) to match times"
                )
        for name, value in (self.signals or {}).items():
            if value.shape[:1] != samples:
                raise ValueError(
                    f"{name} has shape {tuple(value.shape)}; it must be ({len(self)}, ...) to match times"
                )

    def __len__(self) -> int:
        return self.times.shape[0]

    def __repr__(self) -> str:
        shapes = [
            f"{name}={tuple(value.shape)}" for name, value in vars(self).items() if torch.is_tensor(value)
        ]
        return f"Recording({self.name!r}, {', '.join(shapes)})"

    def __getitem__(self, samples: slice) -> "Recording":
        """A stretch of the run. The first guess is kept only if the stretch starts where the run does."""
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise TypeError(
                f"a recording is cut by a slice without a step, such as [100:200], not {samples!r}"
            )
        per_copy = (*(slice(None) for _ in self.copies), samples)
        return replace(
            self,
            times=self.times[samples],
            inputs=self.inputs[samples],
            outputs=self.outputs[per_copy],
            truth=None if self.truth is None else self.truth[per_copy],
            scored=None if self.scored is None else self.scored[per_copy],
            accuracy=None if self.accuracy is None else self.accuracy[per_copy],
            context=None if self.context is None else self.context[samples],
            origin=self.origin if samples.indices(len(self))[0] == 0 else None,
            signals=self.signals and {name: values[samples] for name, values in self.signals.items()},
        )

    @property
    def copies(self) -> tuple[int, ...]:
        """``(n,)`` for n independent landmarks, otherwise ``()``."""
        return tuple(self.outputs.shape[:-2])

    def joined(self) -> "Recording":
        """The layout of a joint filter: outputs ``(T, n·p)``, truth ``(T, n, *shape)``, scored ``(T, n)``."""
        if len(self.copies) != 1:
            raise ValueError(
                f"outputs has shape {tuple(self.outputs.shape)}; only copies (n, T, p) can be joined"
            )
        return replace(
            self,
            outputs=self.outputs.transpose(0, 1).flatten(1),
            accuracy=None if self.accuracy is None else self.accuracy.transpose(0, 1).flatten(1),
            truth=None if self.truth is None else self.truth.transpose(0, 1),
            scored=None if self.scored is None else self.scored.transpose(0, 1),
        )

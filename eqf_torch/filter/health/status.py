"""What the health monitor says at each sample."""

from typing import Any, NamedTuple

from torch import Tensor

from ...symmetry import Signature
from ...symmetry.records import NO, unflat, zeros


class SensorHealth(NamedTuple):
    """Of one sensor. In an `Estimate`, each is `(*batch, T)`."""

    too_large: Tensor = NO
    """Its innovations have been larger than the filter says, for longer than outliers last."""
    correlated: Tensor = NO
    """They have kept to one side for longer than white ones would."""
    stuck: Tensor = NO
    clipped: Tensor = NO
    outvoted: Tensor = NO
    """Other sensors agree with the estimate, so the fault is this one's."""
    began: Tensor = zeros()
    ended: Tensor = zeros()
    """While its innovations fail a test: the seconds from the first and the last bad reading to its latest."""
    nis: Tensor = zeros()
    """The running mean of the NIS for each degree of freedom, which is 1 if the noise is right."""
    correlation: Tensor = zeros()
    """That of one innovation with the next, which is 0 if they are white."""
    readings: Tensor = zeros()
    rejected: Tensor = zeros()
    outliers: Tensor = zeros()
    """Counts since the start: of all, of those beyond the gate, and of those that spoke for a fault."""


class InputHealth(NamedTuple):
    stuck: Tensor = NO
    clipped: Tensor = NO
    missing: Tensor = NO
    """It has been silent for too long to bridge."""


class Status(NamedTuple):
    """In an `Estimate`, each tensor is `(*batch, T)`."""

    trusted: Tensor = NO
    """The filter has started, and nothing speaks against its estimate and deviations."""
    resets: Tensor = zeros()
    """How often it has dropped a part of its estimate, to start again from the readings."""
    input: InputHealth = InputHealth()
    sensors: Any = ()
    """The `SensorHealth` of each, by its name."""


def blank_status(system: Signature) -> Status:
    return Status(sensors=(SensorHealth(),) * len(system.sensors))


def read_status(system: Signature, values: Tensor) -> Status:
    """From the numbers along the last axis."""
    status = unflat(blank_status(system), values)
    return status._replace(sensors=dict(zip((x.name for x in system.sensors), status.sensors, strict=True)))


def status_names(system: Signature) -> list[str]:
    """A name for each of those numbers."""
    names = ["trusted", "resets", *(f"input {field}" for field in InputHealth._fields)]
    return names + [f"{sensor.name} {field}" for sensor in system.sensors for field in SensorHealth._fields]

"""A recording from named arrays: an item of a ``Dataset``, or a NumPy ``.npz`` file. Only these can hold images."""

import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import limits
from ..recording import Recording, RecordingError

_FIELDS = ("inputs", "outputs", "context", "accuracy", "truth", "origin")


def from_mapping(arrays: Mapping[str, Any], name: str) -> Recording:
    """``times`` is needed. Arrays that are not named as a field of ``Recording`` become its ``signals``."""
    name = str(arrays.get("name", name))
    tensors = {key: _tensor(name, key, x) for key, x in arrays.items() if key != "name" and x is not None}
    if "times" not in tensors:
        raise RecordingError(f"{name} has no times; it has {', '.join(tensors) or 'nothing'}")
    times = tensors.pop("times").double()
    if times.ndim != 1 or not len(times) or not times.isfinite().all() or (times.diff() < 0).any():
        raise RecordingError(f"{name}: times must be a vector of finite seconds, in order")
    limits.check_span(name, float(times[-1] - times[0]))
    if abs(float(times[0])) > 2**63 / 1e9:
        raise RecordingError(f"{name}: times starts at {float(times[0]):g}; give it in seconds")
    fields: dict[str, Any] = dict.fromkeys(("inputs", "outputs"), times.new_zeros(len(times), 0))
    for key in [key for key in _FIELDS if key in tensors]:
        values = tensors.pop(key).double()
        fields[key] = values[:, None] if values.ndim == 1 and key != "origin" else values
    if "scored" in tensors:
        fields["scored"] = tensors.pop("scored") != 0
    try:
        start = round(float(times[0]) * 1e9)
        return Recording(times - times[0], **fields, name=name, start_ns=start, signals=tensors or None)
    except ValueError as error:
        raise RecordingError(f"{name}: {error}") from error


def _tensor(name: str, key: str, values: Any) -> Tensor:
    if not isinstance(values, Tensor):
        array = np.asarray(values)
        if array.dtype.kind not in "biuf":
            raise RecordingError(f"{name}: {key} holds {array.dtype}, not real numbers")
        values = torch.from_numpy(np.require(array, array.dtype.newbyteorder("="), ["C", "W"]))
    return values.detach()


def holds_arrays(path: Path) -> bool:
    """Whether it is a recording, among files that may be anything. A damaged one counts, so that it is reported."""
    if path.suffix.lower() != ".npz":
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "times.npy" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return True


def read_arrays(path: str | Path) -> Recording:
    """A file that ``numpy.savez`` wrote, with the arrays that ``from_mapping`` takes."""
    path = Path(path)
    limits.check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.FILE_BYTES:
                raise ValueError(f"it holds over {limits.FILE_BYTES >> 30} GiB")
        with np.load(path, allow_pickle=False) as file:
            arrays = {key: file[key] for key in file.files}
    except PermissionError:
        raise
    except Exception as error:  # what a damaged archive raises depends on where the damage is
        raise RecordingError(f"{path} is not an .npz file of numbers, or is damaged: {error}") from error
    return replace(from_mapping(arrays | {"name": str(path)}, ""), name=path.stem, sources=(path,))

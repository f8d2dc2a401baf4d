"""Arrays from MATLAB files, with their shapes checked."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ... import limits
from ...recording import RecordingError

_NUMERIC = ("double", "single", "logical", "int", "uint")


class MatFile:
    """The numeric variables of a ``.mat`` file, each loaded only when it is asked for."""

    def __init__(self, path: Path) -> None:
        import scipy.io  # slow to import, and needed only here

        self.path, self._load = path, scipy.io.loadmat
        limits.check_file(path)
        listed = self._attempt(scipy.io.whosmat)
        self._shapes = {name: shape for name, shape, kind in listed if kind.startswith(_NUMERIC)}

    def __contains__(self, name: str) -> bool:
        return name in self._shapes

    def array(self, name: str, *shape: int, gaps: bool = False) -> ndarray:
        """A variable in float64, where -1 stands for any length. With ``gaps`` it may hold NaN."""
        if name not in self:
            raise RecordingError(
                f"{self.path} has no numeric variable {name}; it has {list(self._shapes)[:20]}"
            )
        found = self._shapes[name]
        limits.check_size(self.path, max(found), math.prod(found) // max(*found, 1))
        # MATLAB has no scalars or vectors, only matrices with axes of length one.
        actual = found if len(shape) > 1 else (math.prod(found),) if min(found) == 1 else found
        wanted = shape or (1,)
        if (
            0 in found
            or len(actual) != len(wanted)
            or any(w not in (a, -1) for a, w in zip(actual, wanted, strict=True))
        ):
            raise RecordingError(
                f"{self.path}: {name} has shape {found}, not {str(wanted).replace('-1', 'N')}"
            )
        value = self._attempt(self._load, variable_names=[name])[name]
        if np.iscomplexobj(value):
            raise RecordingError(f"{self.path}: {name} holds complex numbers")
        value = np.ascontiguousarray(value, dtype=np.float64)
        if (bad := np.isinf(value) if gaps else ~np.isfinite(value)).any():
            place = ", ".join(str(index + 1) for index in np.argwhere(bad)[0])
            raise RecordingError(
                f"{self.path}: {name}({place}) is {value[bad][0]}; it must be a finite number"
            )
        return value.reshape(shape)

    def _attempt(self, read: Callable, **options: Any) -> Any:
        with self.path.open("rb") as file:
            try:
                return read(file, **options)
            except NotImplementedError:
                raise RecordingError(f"{self.path} is a MATLAB 7.3 file; save it again with -v7") from None
            except Exception as error:  # SciPy raises whatever its parser runs into
                raise RecordingError(f"{self.path} is damaged or is not a MATLAB file ({error})") from None

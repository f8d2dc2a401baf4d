"""Arrays from MATLAB files, with their shapes checked."""

import math
from pathlib import Path

import numpy as np
from numpy import ndarray

from .recording import RecordingError


class MatFile:
    """The numeric variables of a ``.mat`` file of version 5 to 7."""

    def __init__(self, path: Path) -> None:
        import scipy.io

        self.path = path
        self._variables = scipy.io.loadmat(path)

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def array(self, name: str, *shape: int) -> ndarray:
        value = np.ascontiguousarray(self._variables[name], dtype=np.float64)
        if -1 not in shape and value.size != math.prod(shape):
            raise RecordingError(f"{self.path}: {name} has shape {value.shape}")
        return value.reshape(shape)

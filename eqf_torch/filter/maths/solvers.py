"""torchdiffeq, without the half second that it spends importing SciPy for the one method that needs it."""

import importlib
import sys
from types import ModuleType
from typing import Any

_DEFERRED = "scipy.integrate"


class _Placeholder(ModuleType):
    @staticmethod
    def solve_ivp(*args: Any, **kwargs: Any) -> Any:
        return importlib.import_module(_DEFERRED).solve_ivp(*args, **kwargs)


def _torchdiffeq() -> ModuleType:
    placeholder = _Placeholder(_DEFERRED)
    if sys.modules.setdefault(_DEFERRED, placeholder) is placeholder:
        try:
            return importlib.import_module("torchdiffeq")
        except (ImportError, AttributeError):  # a version that wants more of SciPy
            pass
        finally:
            del sys.modules[_DEFERRED]
    return importlib.import_module("torchdiffeq")


odeint = _torchdiffeq().odeint

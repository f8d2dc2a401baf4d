"""The earlier names of modules, which pickled objects and the configs of stored runs still hold."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PRESENT: dict[str, str] = {}


def moved(package: str, modules: Mapping[str, str]) -> None:
    """Let each earlier module of `package` be imported, with the contents of its present one."""
    _PRESENT.update({f"{package}.{old}": f"{package}.{new}" for old, new in modules.items()})


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _PRESENT else None

    def exec_module(self, module: ModuleType) -> None:
        present = vars(import_module(_PRESENT[module.__name__]))
        vars(module).update({name: value for name, value in present.items() if not name.startswith("__")})


sys.meta_path.append(_Forwarder())

"""Makes the modules and names in `sites.compat.moved` importable where they were released."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

from sites.compat.moved import MOVED

_OLD_MODULES = {key.partition(":")[0] for key in MOVED}
_OLD_PACKAGES = {name.rpartition(".")[0] for name in _OLD_MODULES}
_replaced: dict[tuple[ModuleType, str], Any] = {}


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        # An upgraded checkout may keep an old folder for the sake of its `__pycache__`.
        if spec and spec.loader and spec.origin:
            spec.loader = _StillThere(spec.loader)
            return spec
        return ModuleSpec(name, _Gone(), is_package=name in _OLD_PACKAGES)


class _StillThere(Loader):
    """For a module that has lost some names, or has become a package."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        vars(module)["__getattr__"] = partial(_find, module.__name__)


class _Gone(Loader):
    def exec_module(self, module: ModuleType) -> None:
        module.__class__ = _Forwarder

    def get_code(self, name: str) -> CodeType | None:
        """For `python -m`."""
        spec: Any = find_spec(MOVED[name])
        return spec.loader.get_code(spec.name)


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [each for each in dir(self) if not each.startswith("_")]
        return _find(self.__name__, name)

    def __setattr__(self, name: str, value: Any) -> None:
        """A program that changes a constant, or patches a function, changes the one in use."""
        if name.startswith("__") or f"{self.__name__}.{name}" in _OLD_MODULES:
            super().__setattr__(name, value)
        else:
            place = _place(self.__name__, name)
            _replaced.setdefault(place, getattr(*place, None))
            setattr(*place, value)

    def __delattr__(self, name: str) -> None:
        """Patching tools undo a patch so, as the name was not in this module's own dictionary."""
        place = _place(self.__name__, name)
        if place not in _replaced:
            raise AttributeError(name)
        setattr(*place, _replaced.pop(place))

    def __dir__(self) -> list[str]:
        prefix = f"{self.__name__}:"
        elsewhere = [key.removeprefix(prefix) for key in MOVED if key.startswith(prefix)]
        return [*dir(import_module(MOVED[self.__name__])), *elsewhere]


def _find(old_module: str, name: str) -> Any:
    if f"{old_module}.{name}" in _OLD_MODULES:
        return import_module(f"{old_module}.{name}")
    return getattr(*_place(old_module, name))


def _place(old_module: str, name: str) -> tuple[ModuleType, str]:
    place = MOVED.get(f"{old_module}:{name}") or MOVED.get(old_module)
    # `from package import submodule` asks for the name first, and needs a plain no.
    if place is None or name.startswith("__") or _is_submodule(old_module, name):
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")
    module, _, new_name = place.partition(":")
    return import_module(module), new_name or name


def _is_submodule(package: str, name: str) -> bool:
    path = vars(sys.modules[package]).get("__path__")
    return bool(path and PathFinder.find_spec(f"{package}.{name}", path))

"""Keeps every released import path working. One finder serves the table of what has moved.

An old module path gives the very module that succeeded it, so a patch through either path reaches both.
"""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType

from contracts.old_paths.table import MODULES, NAMES


def _names_gone_from(module: str) -> dict[str, str]:
    """Each name or submodule that a released module held, and the full path that it has now."""
    gone = {}
    for old, new in (MODULES | NAMES).items():
        holder, _, name = old.rpartition(".")
        if holder == module:
            gone[name] = new
    return gone


def _serve_names(module: ModuleType, old_path: str) -> None:
    """Let the module answer for the names that have left it. They are imported only when asked for."""
    gone = _names_gone_from(old_path)

    def look_up(name: str) -> object:
        if name not in gone:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        if f"{old_path}.{name}" in MODULES:
            return importlib.import_module(gone[name])
        holder, _, new_name = gone[name].rpartition(".")
        return getattr(importlib.import_module(holder), new_name)

    if gone:
        module.__dict__["__getattr__"] = look_up


class _MovedModule(SourceFileLoader):
    """Loads a module's successor in its place."""

    def exec_module(self, module: ModuleType) -> None:
        successor = importlib.import_module(MODULES[self.name])
        _serve_names(successor, self.name)
        sys.modules[self.name] = successor

    def get_code(self, fullname: str) -> CodeType | None:
        """What `python -m OLD_PATH` runs."""
        return SourceFileLoader(fullname, self.path).get_code(fullname)


class _ModuleWithMovedNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _serve_names(module, self.name)


class _Finder:
    def __init__(self) -> None:
        self._with_moved_names = {old.rpartition(".")[0] for old in NAMES}

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MODULES:
            successor = importlib.util.find_spec(MODULES[name])
            assert successor and successor.origin
            return ModuleSpec(name, _MovedModule(name, successor.origin), origin=successor.origin)
        if name in self._with_moved_names:
            spec = PathFinder.find_spec(name, path)
            if spec and spec.origin:
                spec.loader = _ModuleWithMovedNames(name, spec.origin)
            return spec
        return None


sys.meta_path.insert(0, _Finder())

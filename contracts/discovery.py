"""Finds declarations by importing modules, so that a new service adds files and edits no list."""

import importlib
import pkgutil


def import_modules(package: str, suffix: str = "") -> None:
    """Import, in name order, the package's modules whose names end in `suffix`."""
    path = importlib.import_module(package).__path__
    for name in sorted(module.name for module in pkgutil.iter_modules(path)):
        if name.endswith(suffix):
            importlib.import_module(f"{package}.{name}")

"""Importing a library without the parts of it that a fit never uses."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


@contextmanager
def deferring(name: str) -> Iterator[None]:
    """Within this block, ``import name`` gives a stand-in that imports it on first use."""
    if name in sys.modules:
        yield
        return

    def attribute(key: str) -> object:
        if key.startswith("__"):
            raise AttributeError(key)
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return getattr(import_module(name), key)

    stand_in = sys.modules[name] = ModuleType(name)
    vars(stand_in)["__getattr__"] = attribute
    try:
        yield
    finally:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

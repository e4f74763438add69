"""Compiled densities, kept on disk under the structure of their problem.

PyTensor caches machine code too, but finds it only by building and rewriting the graph again. That,
and importing PyMC for it, is most of a small fit's time.
"""

import contextlib
import hashlib
import io
import json
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import platformdirs
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from degbayes.errors import FileError
from degbayes.files import replacing
from degbayes.parts.problem import Problem

_LIBRARIES = "llvmlite", "numba", "numpy", "pymc", "pytensor", "scipy"
_LAYERS = "distributions", "kernels", "ops", "parts"
_BUILDERS = "building", "compiling", "inputs", "machine_code"
_GRAPHS = "pymc.", "pytensor.", "degbayes.ops.", "degbayes.distributions."
_MOST_KEPT = 200
_loaded: dict[str, "Compiled"] = {}


class Compiled(NamedTuple):
    """A function of a point and of the arrays called ``inputs``.

    ``hidden`` names the variables that follow the shared parameters in a point, and ``own`` the
    units' own values in the function's third result.
    """

    function: Callable[..., Any]
    inputs: list[str]
    hidden: list[str]
    own: list[str]


@cache
def _toolchain() -> str:
    package = Path(__file__).parents[1]
    sources = [p.read_bytes() for layer in _LAYERS for p in sorted((package / layer).rglob("*.py"))]
    sources += [(Path(__file__).parent / f"{name}.py").read_bytes() for name in _BUILDERS]
    machine = sys.version, cpu_target.target_context.codegen().magic_tuple()
    flags = {k: v for k, v in os.environ.items() if k.startswith(("NUMBA_", "PYTENSOR"))}
    tools = [version(library) for library in _LIBRARIES]
    return hashlib.sha256(
        repr((sources, machine, sorted(flags.items()), tools)).encode()
    ).hexdigest()


def structure(problem: Problem, arrays: Mapping[str, np.ndarray]) -> str | None:
    """A key for all that is compiled in; None if some of it is code that is not ours."""
    model = problem.model
    foreign = any(
        not type(p).__module__.startswith("degbayes.") for p in (*model.parts, *model.stresses)
    )
    if foreign or getattr(model.law, "function", None) or numba.config.DISABLE_JIT:
        return None
    loose = {"name", "description", "priors"} | (set() if model.random_threshold else {"threshold"})
    anchor = problem.first_estimates[1]
    described = [
        _toolchain(),
        model.model_dump(exclude=loose),
        problem.data.design,
        [(name, prior.kind) for name, prior in problem.priors.items()],
        [(name, array.dtype.str, array.ndim) for name, array in arrays.items()],
        anchor and anchor[:2],
    ]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:32]


def _folder() -> Path:
    return Path(os.environ.get("DEGBAYES_CACHE") or platformdirs.user_cache_path("degbayes"))


class _WithoutPyTensor(pickle.Unpickler):
    """numba imports the module of each function that went into some code, to find its globals.

    Machine code never reads them, and importing PyTensor takes an eighth of a small fit's time.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found
        return lambda home, *rest: found(__name__ if home.startswith(_GRAPHS) else home, *rest)


def recall(key: str | None) -> Compiled | None:
    """The code kept under a key, if there is any that loads."""
    if key is None or key in _loaded:
        return _loaded.get(key or "")
    try:
        content = (_folder() / f"{key}.code").read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        payload, *names = _WithoutPyTensor(io.BytesIO(content[32:])).load()
        payload[1].modname = __name__  # As in _WithoutPyTensor, for the function itself.
        cpu_target.target_context.refresh()
        result = CompileResult._rebuild(cpu_target.target_context, *payload)
    except Exception:
        return None
    entry, packed = result.entry_point, len(result.signature.args) == 1
    function = (lambda *arguments: entry(arguments)) if packed else entry
    return _loaded.setdefault(key, Compiled(function, *names))


def keep(key: str | None, compiled: Compiled) -> None:
    """Store code that has run once. Failing to is no fault: the next run compiles again."""
    if key is None:
        return
    _loaded[key] = compiled
    with contextlib.suppress(OSError, FileError, AttributeError, TypeError, ValueError):
        function: Any = compiled.function
        (signature,) = function.overloads
        entry = function._cache._index_key(signature, function.targetctx.codegen())
        # What numba has just stored for itself, if it could.
        content = dumps((tuple(function._cache._cache_file.load(entry)), *compiled[1:]))
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(_folder() / f"{key}.code") as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
        for old in sorted(_folder().glob("*.code"), key=lambda p: -p.stat().st_mtime)[_MOST_KEPT:]:
            old.unlink()

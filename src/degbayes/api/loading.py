"""Opening a saved fit of any kind."""

import os
from typing import TYPE_CHECKING

from degbayes.api.fit import Fit
from degbayes.errors import FileError
from degbayes.posterior import storage

if TYPE_CHECKING:
    from degbayes.api.lifetimes import LifetimeComparison, LifetimeFit
    from degbayes.api.states import StateFit


def load(path: str | os.PathLike[str]) -> "Fit | LifetimeFit | LifetimeComparison | StateFit":
    """Open what a ``save`` method wrote. It needs no PyMC, and runs nothing from the file."""
    try:
        return Fit(storage.load(path))
    except FileError:
        # Only now is it worth importing the other kinds of model.
        from degbayes.api.lifetimes import load_lifetimes
        from degbayes.api.states import StateFit
        from degbayes.lifetimes.storage import FORMAT
        from degbayes.states import storage as states

        if states.FORMAT.holds(path):
            return StateFit(states.load(path))
        if not FORMAT.holds(path):
            raise
    return load_lifetimes(path)

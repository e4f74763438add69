"""Opening a saved fit of any kind."""

import os
from typing import TYPE_CHECKING

from degbayes.api.fit import Fit
from degbayes.errors import FileError
from degbayes.posterior import storage

if TYPE_CHECKING:
    from degbayes.api.lifetimes import LifetimeComparison, LifetimeFit


def load(path: str | os.PathLike[str]) -> "Fit | LifetimeFit | LifetimeComparison":
    """Open what a ``save`` method wrote. It needs no PyMC, and runs nothing from the file."""
    try:
        return Fit(storage.load(path))
    except FileError:
        # Only now is it worth importing the lifetime laws.
        from degbayes.api.lifetimes import load_lifetimes
        from degbayes.lifetimes.storage import FORMAT

        if not FORMAT.holds(path):
            raise
    return load_lifetimes(path)

"""What surrounds a command's work: its warnings, its progress and where it runs."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from degbayes.cli.terminal import showing_progress
from degbayes.errors import DegbayesWarning
from degbayes.executors import cluster
from degbayes.progress import Progress


@contextmanager
def at_work(
    quiet: bool, scheduler: str | None = None
) -> Iterator[tuple[list[str], Progress, Executor | None]]:
    """Yield a list that keeps the words of our warnings, a progress report, and any executor."""
    found, show = list[str](), warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, DegbayesWarning) and str(message) not in found:
            found.append(str(message))
        show(message, category, *place, **more)

    with (
        cluster(scheduler) as executor,
        warnings.catch_warnings(),
        showing_progress(quiet) as progress,
    ):
        warnings.showwarning = keep
        yield found, progress, executor

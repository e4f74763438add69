"""Running one command: exit codes, warnings and interruptions."""

import atexit
import gc
import io
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cyclopts import CycloptsError

from degbayes.cli import catalogue, exceedance, forecasting, lifetimes, planning, reviewing, states  # noqa: F401
from degbayes.cli.answers import COMMAND
from degbayes.cli.commands import app
from degbayes.cli.terminal import tell
from degbayes.errors import ComputationError, DegbayesError, DegbayesWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return 0, or 1 if a computation failed, or 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        _own_the_process()
    COMMAND.set(shlex.join(["degbayes", *(sys.argv[1:] if arguments is None else arguments)]))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DegbayesWarning)
            warnings.showwarning = _WarningPrinter()
            app(arguments, exit_on_error=False, print_error=False, result_action="return_value")
            sys.stdout.flush()
    except CycloptsError as error:
        tell(f"error: {error} See `degbayes --help`.")
        return 2
    except DegbayesError as error:
        tell(f"error: {error}")
        return 1 if isinstance(error, ComputationError) else 2
    except KeyboardInterrupt:
        tell("Interrupted.")
        return 130
    except BrokenPipeError:
        # The reader has gone, as with `| head`; Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _own_the_process() -> None:
    """Settings that suit a program, and that a caller in Python would not want."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Imports and graphs make millions of long-lived objects. Scanning them again and again, and
    # once more on the way out, would take a fifth of a short command's time.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)


class _WarningPrinter:
    """Print each distinct warning once, as a sentence."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self.seen:
            self.seen.add(str(message))
            tell(f"warning: {message}")

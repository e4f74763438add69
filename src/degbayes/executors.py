"""Where batches of work run: here, in threads, or on the caller's executor."""

import os
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from degbayes.errors import DegbayesWarning, QuestionError

_MACHINE = uuid.uuid4()
_CONNECT_SECONDS = 10
_listeners: list[list[Warning]] = []
_listening = threading.Lock()


class Inline(Executor):
    """Runs each task as it is submitted. It suits tasks that use every core themselves."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


@contextmanager
def workers(executor: Executor | None, threads: bool = True) -> Iterator[Executor]:
    """The caller's executor, which stays open; or else a thread for each core, or none."""
    if executor is not None and not hasattr(executor, "submit"):
        raise QuestionError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    if executor is not None or not threads:
        yield executor or Inline()
        return
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def spread[R](executor: Executor, tasks: Sequence[Callable[[], R]]) -> Iterator[Callable[[], R]]:
    """For each task in order, a call that waits for its result, or raises its error.

    Warnings that a task raised in another process are raised again by that call.
    """
    home = _MACHINE, os.getpid()
    submitted = (executor.submit(_run, task, home) for task in tasks)
    futures = submitted if isinstance(executor, Inline) else list(submitted)

    def wait(future: Future[tuple[R, list[Warning]]]) -> R:
        result, raised = future.result()
        for warning in raised:
            warnings.warn(warning, stacklevel=3)
        return result

    try:
        for future in futures:
            yield lambda future=future: wait(future)  # type: ignore[misc]
    finally:
        for future in futures if isinstance(futures, list) else ():
            future.cancel()


def _run[R](task: Callable[[], R], home: tuple[uuid.UUID, int]) -> tuple[R, list[Warning]]:
    if home == (_MACHINE, os.getpid()):
        return task(), []
    # catch_warnings is not safe beside other tasks' threads. Here they may hear one another's
    # warnings, but none is lost.
    heard: list[Warning] = []
    with _listening:
        warnings.simplefilter("always", DegbayesWarning)
        if not isinstance(warnings.showwarning, _Relay):
            warnings.showwarning = _Relay(warnings.showwarning)
        _listeners.append(heard)
    try:
        return task(), heard
    finally:
        with _listening:
            _listeners[:] = [each for each in _listeners if each is not heard]


class _Relay:
    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(self, message: Warning | str, *place: Any, **more: Any) -> None:
        if not (isinstance(message, DegbayesWarning) and _listeners):
            self.show(message, *place, **more)
            return
        for heard in list(_listeners):
            heard.append(message)


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at ``address``, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise QuestionError(
            "--scheduler needs Dask. Install the extra, with pip install '.[dask]' in a clone."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise QuestionError(
            f"No Dask scheduler answers at {address!r} ({error}). Check the address, which looks "
            "like tcp://HOST:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except TimeoutError:
            raise QuestionError(
                f"The scheduler at {address} has no workers. Start some, with `dask worker`."
            ) from None
        yield client.get_executor(pure=False)

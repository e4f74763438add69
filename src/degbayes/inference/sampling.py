"""Running nutpie on a density."""

import ctypes
import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

from degbayes.errors import ComputationError
from degbayes.inference.assembling import sample_stats
from degbayes.inference.frames import Frame, LogDensity
from degbayes.inference.imports import deferring
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_count, as_probabilities

# nutpie needs ArviZ, and with it matplotlib, only to lay out a trace, and we take the raw one.
with deferring("arviz"):
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

_STATISTICS = {
    "diverging": "diverging",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "energy": "energy",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
}


class Settings(NamedTuple):
    """How long and how carefully to sample."""

    draws: int
    tune: int
    chains: int
    target_accept: float

    @classmethod
    def checked(cls, draws: int, tune: int, chains: int, target_accept: float) -> "Settings":
        """Check them, as a user gave them."""
        counts = (
            as_count(draws, "draws", 20),
            as_count(tune, "tune", 20),
            as_count(chains, "chains", 2),
        )
        return cls(*counts, float(as_probabilities(target_accept, "target_accept")))


def run_chains(
    density: LogDensity,
    frame: Frame,
    starts: list[Floats],
    settings: Settings,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[Floats, xr.Dataset]:
    """Return points indexed by chain and draw, and the sampler's statistics."""
    whitened = [frame.from_point(start) for start in starts]

    def initial_point(chain_seed: int) -> Floats:
        rng = np.random.default_rng(chain_seed)
        return whitened[rng.integers(len(whitened))] + rng.uniform(-2, 2, density.size)

    def for_a_chain() -> Callable[[Floats], tuple[float, Floats]]:
        _keep_thread_state()
        return partial(frame.evaluate, density)

    compiled = from_pyfunc(
        density.size,
        for_a_chain,
        lambda *_: lambda z: {"whitened": np.array(z)},
        [np.dtype("float64")],
        [(density.size,)],
        ["whitened"],
        make_initial_point_fn=initial_point,
    )
    finished = [0.0]

    def note_progress(chains: list[Any]) -> None:
        finished[0] = sum(c.finished_draws for c in chains) / sum(c.total_draws for c in chains)

    # In blocking mode nutpie answers Ctrl-C with a shortened trace, as if it had finished.
    sampler = nutpie.sample(
        compiled,
        **settings._asdict(),
        cores=min(settings.chains, os.cpu_count() or 1) if density.threaded else 1,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        progress_callback=note_progress,
        blocking=False,
        return_raw_trace=True,
    )
    try:
        trace = _wait(sampler, lambda: progress(finished[0]))
    except RuntimeError as error:
        raise ComputationError(
            f"The sampler failed on {density.label} ({error}). Try a simpler model."
        ) from error
    except BaseException:
        sampler.cancel()
        raise

    draws, statistics = ([pa.record_batch(b) for b in part] for part in trace.get_arrow_trace())
    kept = slice(-settings.draws, None)
    points = [batch["whitened"][kept].flatten().to_numpy() for batch in draws]
    columns = {
        ours: [batch[theirs][kept].to_numpy(zero_copy_only=False) for batch in statistics]
        for theirs, ours in _STATISTICS.items()
    }
    return frame.to_point(np.reshape(points, (len(draws), -1, density.size))), sample_stats(columns)


def _keep_thread_state() -> None:
    """Stop Python from building and discarding its state for this thread around every call.

    It does so for threads that it did not start, and that costs more than a small gradient. A claim
    that is never released keeps the state, at the price of a few kilobytes.
    """
    ctypes.pythonapi.PyGILState_Ensure()


def _wait(sampler: Any, tick: Callable[[], None]) -> Any:
    while True:
        try:
            return sampler.wait(timeout=0.2)
        except TimeoutError:
            tick()

"""Checking draws, and what to change for a second try."""

import numpy as np
import xarray as xr

from degbayes.inference.frames import Frame
from degbayes.inference.mixing import mixing
from degbayes.inference.sampling import Settings
from degbayes.kernels.compiling import Floats
from degbayes.posterior.diagnostics import Diagnostics

_CAUTIOUS_TARGET_ACCEPT, _SAFE_TARGET_ACCEPT = 0.95, 0.99
_VAGUE_LOG_RATE = 0.55


def diagnose(points: Floats, statistics: xr.Dataset, quadrature_error: float = 0.0) -> Diagnostics:
    """Check draws that are indexed by chain, draw and variable."""
    # Both statistics use ranks, so the free scale gives what the variables' own scales would.
    r_hat, ess = mixing(points)
    return Diagnostics(
        max_r_hat=float(np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf).max()),
        min_ess=float(np.nan_to_num(ess).min()),
        divergences=int(statistics["diverging"].sum()),
        quadrature_error=quadrature_error,
    )


def cautious(settings: Settings, frame: Frame, log_rates: np.ndarray) -> Settings:
    """Smaller steps if the rate of some rare event is vague: its log then has a steep wall."""
    widths = np.linalg.norm(frame.axes, axis=1)[log_rates[: len(frame.axes)]]
    if not (widths > _VAGUE_LOG_RATE).any():
        return settings
    return settings._replace(target_accept=max(settings.target_accept, _CAUTIOUS_TARGET_ACCEPT))


def safer(settings: Settings, diagnostics: Diagnostics) -> Settings:
    """Longer chains, and smaller steps if any transition diverged."""
    target = max(settings.target_accept, _SAFE_TARGET_ACCEPT if diagnostics.divergences else 0)
    return Settings(2 * settings.draws, 2 * settings.tune, settings.chains, target)


def refit_frame(frame: Frame, points: Floats) -> Frame:
    """Shape the frame by the draws so far, keeping a little of the old one in case they stuck."""
    flat = points.reshape(-1, points.shape[-1])
    seen = np.atleast_2d(np.cov(flat[:, : len(frame.axes)].T))
    variances, directions = np.linalg.eigh(0.9 * seen + 0.1 * frame.axes @ frame.axes.T)
    return Frame(np.median(flat, axis=0), (directions * np.sqrt(variances)) @ directions.T)

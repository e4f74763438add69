"""Processes whose maximum over continuous time is drawn exactly, and has a known law."""

import math

import numpy as np
from scipy import integrate, stats
from scipy.special import log_ndtr, logsumexp

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.rare import checks
from degbayes.rare.checks import Law
from degbayes.rare.process import Solved, grid_caution

_PIECES = 32
_RAYLEIGH = stats.rayleigh()


class Brownian(Solved):
    r"""The signal :math:`X_t = x_0 + \mu t + \sigma W_t`, watched at every instant.

    Parameters
    ----------
    horizon : float
        The last time. The first is 0.
    drift, sigma : float
        :math:`\mu` per unit time, and :math:`\sigma` per root of unit time.
    start : float
        :math:`x_0`, in the signal's units.
    """

    def __init__(
        self, horizon: float, drift: float = 0.0, sigma: float = 1.0, start: float = 0.0
    ) -> None:
        horizon = checks.positive(horizon, "horizon")
        self._start = checks.finite(start, "start")
        self._sd = checks.positive(sigma, "sigma") * math.sqrt(horizon)
        self._trend = checks.finite(drift, "drift") * horizon / self._sd

    @property
    def inputs(self) -> int:  # type: ignore[override]
        # A bridge's two extremes are drawn each from its own law. Where both count, the bridges
        # are made too short to reach both.
        return 3 if len(self.view.signs) == 1 else 3 * _PIECES

    def extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        moves, first, second = np.split(noise.T, 3)
        pieces = len(moves)
        moves = self._trend / pieces + moves / math.sqrt(pieces)
        middles = moves.cumsum(axis=0) - moves / 2
        reach = np.sqrt(moves**2 + (first**2 + second**2) / pieces) / 2
        lows, highs = (middles - reach).min(axis=0), (middles + reach).max(axis=0)
        return self._start + self._sd * lows, self._start + self._sd * highs

    def log_tail(self, peak: float) -> float:
        signs = np.array(self.view.signs)[:, None]
        gaps, trends = (peak - signs * self._start) / self._sd, signs * self._trend
        if gaps.min() <= 0 or (len(signs) == 2 and gaps.sum() < 0.1):
            return 0.0
        # Between two barriers, the first passage of each is a sum over its mirror images.
        most = math.ceil(5 / gaps.sum()) + 1 if len(signs) == 2 else 0
        images = gaps + 2 * gaps.sum() * np.arange(-most, most + 1)
        far = np.abs(images)
        passage = np.logaddexp(log_ndtr(trends - far), 2 * trends * far + log_ndtr(-trends - far))
        return float(logsumexp(trends * (gaps - far) + passage, b=np.sign(images)))


class RandomSinusoid(Solved):
    r"""The signal :math:`A \cos(\omega t - \varphi)`, with one amplitude and phase for each path.

    Parameters
    ----------
    frequency : float
        :math:`\omega`, in radians per unit time.
    horizon : float
        The last time. The first is 0.
    amplitude : scipy.stats distribution, optional
        The law of :math:`A \ge 0`. The default, Rayleigh's, makes the signal standard normal.
    """

    inputs = 2

    def __init__(self, frequency: float, horizon: float, amplitude: Law | None = None) -> None:
        self._arc = abs(checks.finite(frequency, "frequency")) * checks.positive(horizon, "horizon")
        self._law = _RAYLEIGH if amplitude is None else checks.law(amplitude, "amplitude")
        if self._law.support()[0] < 0:
            raise ModelError("The law of the amplitude must allow no value below 0.")

    def extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        sizes = self._law.isf(np.exp(-(noise[:, 0] ** 2 + noise[:, 1] ** 2) / 2))
        if self._arc >= math.tau:
            return -sizes, sizes
        # The angle from the middle of the arc that is swept, to the crest.
        crest = np.abs(np.arctan2(noise[:, 1], noise[:, 0]))
        trough, crest = (np.cos((each - self._arc / 2).clip(0)) for each in (np.pi - crest, crest))
        return -sizes * trough, sizes * crest

    def log_tail(self, peak: float) -> float:
        period = math.tau / len(self.view.signs)
        missed, at_crest = max(period - self._arc, 0.0), float(self._law.logsf(peak))
        if not missed or at_crest == -np.inf:
            return at_crest

        def share(angle: float) -> float:
            tail = self._law.logsf if math.cos(angle) > 0 else self._law.logcdf
            return math.exp(tail(peak / math.cos(angle)) - at_crest)

        breaks = [each for each in (1e-3, 1e-2, 0.1, np.pi / 2) if each < missed / 2]
        with np.errstate(divide="ignore"):
            off_crest = integrate.quad(share, 0, missed / 2, points=breaks, epsabs=1e-12)[0]
        return at_crest + math.log((self._arc + 2 * off_crest) / period)


class ChiSquarePulse(Solved):
    r"""The signal :math:`K t^2 e^{-t^2 / \sigma^2}`, with one :math:`K \sim \chi^2_4` a path.

    Parameters
    ----------
    sigma, horizon : float
        The time of the crest, and the last time. The first is 0.
    steps : int, optional
        See the signal only after each of this many equal steps, and not at every instant.
    """

    inputs = 4

    def __init__(self, sigma: float, horizon: float, steps: int | None = None) -> None:
        sigma, horizon = checks.positive(sigma, "sigma"), checks.positive(horizon, "horizon")
        times = np.array([min(sigma, horizon)])
        if steps is not None:
            times = np.linspace(0, horizon, checks.count(steps, "steps") + 1)
        self._crest = float(np.max(times**2 * np.exp(-((times / sigma) ** 2))))
        if not self._crest:
            raise ModelError("The pulse is over before the first step. Take more steps.")
        self._steps = steps

    @property
    def cautions(self) -> tuple[str, ...]:
        return () if self._steps is None else (grid_caution(self._steps),)

    def extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(noise)), self._crest * np.einsum("ij,ij->i", noise, noise)

    def log_tail(self, peak: float) -> float:
        if max(self.view.signs) < 0:
            return 0.0 if peak < 0 else -np.inf
        half = max(peak, 0.0) / self._crest / 2
        return math.log1p(half) - half

"""Processes: the scatter along one path."""

from typing import Any, ClassVar

import numpy as np

from degbayes.kernels.gamma import GammaKernels
from degbayes.kernels.inverse_gaussian import InverseGaussianKernels
from degbayes.kernels.placement import GAMMA_STEPS, INVERSE_GAUSSIAN_STEPS, NORMAL_STEPS
from degbayes.kernels.shocks import ShockKernels
from degbayes.kernels.wiener import WienerKernels
from degbayes.parts.base import Array, Namespace, Part, Quantity, Reference, Scales, Values
from degbayes.parts.priors import LogNormal, Prior


class Process(Part):
    """Independent increments with mean ``rate * e`` and variance ``sigma**2 * e``.

    Here ``e`` is the exposure: clock time, multiplied by the environment and by the unit's own
    factor. The last four methods serve the inversion of transforms, and take NumPy arrays.
    """

    family: ClassVar[dict[str, type[Any]]] = {}
    kernels: ClassVar[Any]
    #: The family of step laws that is nearest, for placing the true path behind noisy readings.
    steps: ClassVar[int]
    #: Whether a path scatters about its mean at all.
    scatters: ClassVar[bool] = True
    #: Whether a path may stay level, so that such a step has a probability and not a density.
    rests: ClassVar[bool] = False
    #: Whether its drift and noise depend on the level, so that it has no independent increments.
    diffuses: ClassVar[bool] = False
    #: Whether it is the whole model, with no rate, and takes no law, clock or other part.
    whole: ClassVar[bool] = False
    #: Whether it has a likelihood.
    exact: ClassVar[bool] = True
    quantities: ClassVar[dict[str, Quantity]] = {
        "rate": Quantity("mean growth rate", "{level}/{time}", example=0.05),
        "sigma": Quantity("scatter along a path", "{level}/sqrt({time})", example=0.02),
    }

    def __str__(self) -> str:
        return f"{self.kind} process"

    @property
    def usual_start(self) -> float | None:
        """A level from which to simulate an example, if the law does not decide that."""
        return None

    def refuse(self, level: float, starting: bool = False) -> str | None:
        """Why a level lies outside the process's range, and the remedy."""
        return None

    @property
    def monotone(self) -> bool:
        """Whether paths never turn back. Such paths jump, and so overshoot levels."""
        return not self.kernels.continuous

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        centres = {"rate": abs(scales.rate), "sigma": scales.sigma}
        return {
            k: LogNormal(median=v, log_sd=2.0) for k, v in centres.items() if k in self.quantities
        }

    def cumulant(self, tilt: Array, rate: Array, sigma: Array) -> Array:
        """Return ``log E[exp(tilt L(1))]`` for a complex tilt."""
        raise NotImplementedError

    def highest_tilt(self, rate: Array, sigma: Array) -> Array:
        """The end of the range of real tilts on which :meth:`cumulant` exists."""
        return np.inf * sigma

    def lowest_passage_tilt(self, rate: Array, sigma: Array) -> Array:
        """The start of the range of real tilts on which :meth:`passage_weight` holds."""
        return -np.inf * sigma

    def passage_weight(self, tilt: Array, rate: Array, sigma: Array) -> Array:
        """The factor that turns the transform of an increment into that of having passed."""
        return 1 / tilt


class NoProcess(Process):
    """No scatter along a path: ``L(e) = rate * e``. Write it as ``process=None``.

    Readings then differ from a smooth curve by the gauge's error alone. With unit effects, this
    is Lu and Meeker's general path model.
    """

    kind: ClassVar[str] = "none"
    scatters: ClassVar[bool] = False
    quantities: ClassVar[dict[str, Quantity]] = {"rate": Process.quantities["rate"]}

    @property
    def monotone(self) -> bool:
        return True


class Wiener(Process):
    r"""Normal increments: :math:`L(e) = \mathrm{rate}\; e + \sigma W(e)`.

    Paths go down as well as up, so first passage comes before being above a level. With no unit
    effects and a steady environment the rate may be negative, and then failure may never come.
    """

    kind: ClassVar[str] = "wiener"
    kernels: ClassVar[Any] = WienerKernels()
    steps: ClassVar[int] = NORMAL_STEPS

    def cumulant(self, tilt: Array, rate: Array, sigma: Array) -> Array:
        return tilt * (rate + 0.5 * sigma**2 * tilt)

    def lowest_passage_tilt(self, rate: Array, sigma: Array) -> Array:
        return -rate / sigma**2

    def passage_weight(self, tilt: Array, rate: Array, sigma: Array) -> Array:
        return 1 / tilt + 1 / (tilt + 2 * rate / sigma**2)


class Gamma(Process):
    """Gamma increments, of shape ``shape_rate * e`` and scale (not rate) ``scale``.

    ``shape_rate = (rate / sigma)**2`` and ``scale = sigma**2 / rate``. Paths only rise.
    """

    kind: ClassVar[str] = "gamma"
    kernels: ClassVar[Any] = GammaKernels()
    steps: ClassVar[int] = GAMMA_STEPS
    quantities: ClassVar[dict[str, Quantity]] = Process.quantities | {
        "shape_rate": Quantity("gamma shape gained in unit time", "1/{time}"),
        "scale": Quantity("gamma scale", "{level}"),
    }

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        rate, sigma = values["rate"], values["sigma"]
        return {"shape_rate": (rate / sigma) ** 2, "scale": sigma**2 / rate}

    def cumulant(self, tilt: Array, rate: Array, sigma: Array) -> Array:
        # log(1 - x) in a form that keeps its digits for small complex x, which log1p does not.
        x = tilt * sigma**2 / rate
        return 2 * (rate / sigma) ** 2 * np.arctanh(x / (2 - x))

    def highest_tilt(self, rate: Array, sigma: Array) -> Array:
        return rate / sigma**2


class InverseGaussian(Process):
    """Inverse Gaussian increments, of mean ``m = rate * e`` and shape ``rate * (m / sigma)**2``.

    Paths only rise. Large steps are more common than under a gamma process, and tiny ones rarer.
    """

    kind: ClassVar[str] = "inverse-gaussian"
    kernels: ClassVar[Any] = InverseGaussianKernels()
    steps: ClassVar[int] = INVERSE_GAUSSIAN_STEPS

    def cumulant(self, tilt: Array, rate: Array, sigma: Array) -> Array:
        return 2 * rate * tilt / (1 + np.sqrt(1 - 2 * sigma**2 * tilt / rate))

    def highest_tilt(self, rate: Array, sigma: Array) -> Array:
        return rate / (2 * sigma**2)


class Shocks(Process):
    r"""Compound Poisson shocks, which come at ``shock_rate`` and have exponential sizes.

    ``shock_rate = 2 (rate / sigma)**2`` per unit of exposure, and their mean ``shock_size`` is
    ``sigma**2 / (2 rate)``. A path stays level between them. With :math:`a` shocks expected and a
    margin of :math:`x` sizes, the life has the density :math:`e^{-a - x} I_0(2 \sqrt{a x})` in
    :math:`a`.
    """

    kind: ClassVar[str] = "shocks"
    kernels: ClassVar[Any] = ShockKernels()
    rests: ClassVar[bool] = True
    quantities: ClassVar[dict[str, Quantity]] = Process.quantities | {
        "shock_rate": Quantity("mean number of shocks in unit time", "1/{time}"),
        "shock_size": Quantity("mean size of a shock", "{level}"),
    }

    def examples(self) -> dict[str, Any]:
        return {"rate": 0.05, "sigma": 0.08}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        rate, sigma = values["rate"], values["sigma"]
        return {"shock_rate": 2 * (rate / sigma) ** 2, "shock_size": sigma**2 / (2 * rate)}

"""The tails whose fitting needs SciPy's optimisers, which are slow to import."""

from degbayes.api.tails import ShownTail
from degbayes.extremes import fits, shao


class ShaoTail(ShownTail, shao.ShaoTail):  # noqa: D101
    __doc__ = shao.ShaoTail.__doc__


class ExtremeFit(ShownTail, fits.ExtremeFit):  # noqa: D101
    __doc__ = fits.ExtremeFit.__doc__


class ExtremeEstimate(ShownTail, fits.ExtremeEstimate):  # noqa: D101
    __doc__ = fits.ExtremeEstimate.__doc__

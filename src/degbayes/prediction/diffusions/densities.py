"""The density of the level, from a fixed or a random start."""

import numpy as np

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.solver import gap, scaled
from degbayes.prediction.diffusions.starts import Start
from degbayes.prediction.diffusions.transitions import log_transitions
from degbayes.prediction.numerics import log_sum

_TOLERANCE, _MOST_TERMS = 1e-9, 2**22
_BRIDGE_TOLERANCE, _MOST_BRIDGES, _FINENESS = 1e-5, 2**14, 4.0


def log_density(motion: Motion, levels: Floats, time: float, start: Start) -> Floats:
    """The log density at each level after ``time``, with no threshold, averaged over the draws."""
    closed, (low, high) = motion.equation.log_transition is not None, motion.equation.domain
    tolerance, most = (_TOLERANCE, _MOST_TERMS) if closed else (_BRIDGE_TOLERANCE, _MOST_BRIDGES)

    def at(level: float) -> float:
        for refinement in range(max(most // len(motion) // 32, 1).bit_length()):
            starts, log_weights = start.rule(refinement)
            times = np.full(len(starts), time)
            logs, doubts = log_transitions(
                motion, starts, np.array(level), times, fineness=_FINENESS
            )
            fine, coarse = log_sum(log_sum(logs, axis=0) + log_weights)[[0, -1]]
            with np.errstate(invalid="ignore"):
                doubt = np.nansum(np.exp(logs + log_weights[0] - fine) * np.minimum(doubts, 1))
            if doubt > 100 * _BRIDGE_TOLERANCE:
                raise ComputationError(
                    f"The density at the level {level:g} did not settle. The time may be very long "
                    "beside that in which the drift acts, or paths may reach an end of the domain. "
                    "Ask about an earlier time, or simulate."
                )
            if scaled(gap(fine, coarse), fine) < tolerance:
                return float(fine - np.log(len(motion)))
        raise ComputationError(
            f"The density at the level {level:g} did not settle over the start's law, which is "
            "far wider than the noise, or not smooth. Use small_noise.logpdf."
        )

    return np.reshape([at(x) if low < x < high else -np.inf for x in levels.flat], levels.shape)

"""What is the one-in-a-million case of a system that I can simulate? Subset simulation says."""

import numpy as np

from degbayes import rare


def response(gusts: np.ndarray) -> np.ndarray:
    """A damped structure's deflection, under 100 standard normal gusts."""
    return np.convolve(gusts, 0.8 ** np.arange(20))


found = rare.exceedance(rare.Simulator(response, inputs=100), levels=[9.3], seed=1)
print(found)

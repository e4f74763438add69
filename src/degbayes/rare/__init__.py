"""Small probabilities for the maximum of a signal whose random process is known."""

from degbayes.rare.catalogue import shao_process
from degbayes.rare.gaussian import GaussianProcess, StationaryGaussian
from degbayes.rare.linear import Autoregression, DampedCosine, RandomWalk
from degbayes.rare.markov import MarkovProcess
from degbayes.rare.process import Process
from degbayes.rare.questions import exceedance, exceedance_level
from degbayes.rare.results import Estimate, Levels, Series
from degbayes.rare.rice import rice_bound, rice_series
from degbayes.rare.simulator import Simulator
from degbayes.rare.solved import Brownian, ChiSquarePulse, RandomSinusoid

__all__ = [
    "Autoregression",
    "Brownian",
    "ChiSquarePulse",
    "DampedCosine",
    "Estimate",
    "GaussianProcess",
    "Levels",
    "MarkovProcess",
    "Process",
    "RandomSinusoid",
    "RandomWalk",
    "Series",
    "Simulator",
    "StationaryGaussian",
    "exceedance",
    "exceedance_level",
    "rice_bound",
    "rice_series",
    "shao_process",
]

"""Predictive laws: the distribution functions, quantiles and samples that a forecast offers.

``predictive`` mixes any outlooks over models and draws, and ``times`` adds the hazard and the
moments of a time. ``life`` and ``level`` put the two questions to a degradation model's outlooks.
"""

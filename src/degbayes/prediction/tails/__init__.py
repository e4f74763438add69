"""Probabilities far in the tail of a fitted model, where few of its draws carry the mean.

``questions`` is the entry. ``chances`` gives the chance under any values of the parameters, and
``estimates`` its mean: over the fit's draws if they serve, or else over the ``samples`` that
``adapting`` draws. ``cautions`` words the doubts, and ``result`` holds the answer.
"""

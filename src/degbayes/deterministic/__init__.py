"""Chiquet's piecewise deterministic system ``dZ/dt = C(Z, X)``, with ``X`` a Markov chain."""

"""Kernels for a level that flows without noise, at a rate set by a Markov chain."""

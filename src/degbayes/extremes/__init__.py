"""Probabilities far in the tail, from sampled maxima and from measured records."""

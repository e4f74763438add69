"""Probabilities far in the tail of a fitted model, where few of its draws carry the mean."""

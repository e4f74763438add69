"""Kernels for models that cut the level or the time into cells."""

"""Kernels that step many paths side by side, for the maxima of a signal."""

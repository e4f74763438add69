"""Kernels for systems whose states are observed."""

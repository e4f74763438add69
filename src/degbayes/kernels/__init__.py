"""Jitted densities, filters, adjoints, simulators and solvers: arrays in, arrays out."""

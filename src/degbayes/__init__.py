"""Bayesian degradation modelling."""

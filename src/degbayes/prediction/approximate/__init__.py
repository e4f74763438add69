"""Forecasts from models that have a simulator and no likelihood."""

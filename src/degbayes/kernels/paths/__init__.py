"""Simulating and summarising whole paths, for models that have no likelihood."""

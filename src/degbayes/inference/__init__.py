"""From a problem to a PyMC model, and from that to the record of a fit."""

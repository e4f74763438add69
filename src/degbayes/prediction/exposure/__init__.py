"""Averages over the exposure that a switching environment gives within a horizon.

``outcomes`` is the entry. It asks about a rise for a unit whose factor is known, and gives each
question to the cheapest method that is accurate for it:

- ``uniformisation`` integrates over the exposure's exact density, if there are few jumps;
- ``inversion`` inverts the rise's transform, if there are many;
- ``race`` serves where atoms defeat both, from the noise-free law in ``rays``.
"""

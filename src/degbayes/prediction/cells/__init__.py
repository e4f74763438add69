"""Forecasts and scores under the models that cut the level, or time, into cells.

The hidden rate is a Markov chain or is lognormal. For each, one module says what a record tells of
its unit, and another gives the chance that a sum over the cells ahead (``spans``) passes a bound:

- ``chain_records`` and ``chain_sums``, which inverts the sum's transform in ``fourier``;
- ``lognormal_records`` and ``lognormal_sums``.

``evidence``, ``outlook`` and ``units`` put either pair to use, for scores, forecasts and
simulation.
"""

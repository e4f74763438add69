"""One-dimensional diffusions and birth-death chains: exit times, asymptotics and paths.

A ``motion`` is an equation with values for its parameters, and a ``chart`` covers its domain.

- Exit times: ``survey`` and ``mesh``, or else ``chain``, make the ladders that ``solver`` refines.
  ``passage`` averages over the ``starts``, and ``life`` is the law.
- Levels: ``transitions`` gives the density of a step, for ``densities``, ``levels`` and
  ``likelihood``.
- Small noise: ``asymptotics``, from the paths of least ``action``.
- Paths: ``simulation``.

``outlook`` and ``units`` put these to use for a fitted model.
"""

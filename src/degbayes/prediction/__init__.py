"""From draws of the parameters to lives, levels, remaining lives and rankings.

A question goes to a ``forecasts.Forecaster``. That applies the ``refusals``, gathers the
``cautions``, and makes each model's ``outlook`` on the unit, of the kind that ``families`` chooses.
The classes in ``laws`` mix those outlooks into an answer.
"""

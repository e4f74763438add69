"""Which models to believe.

``candidates`` says which are worth fitting to a data set, ``scoring`` scores one fit by leaving out
each unit in turn, and ``ranking`` orders and stacks fits by those scores.
"""

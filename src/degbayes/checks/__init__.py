"""Whether a model fits: replicated paths, the pull of the priors, and a backtest."""

"""Exit times and paths of one-dimensional diffusions and birth-death chains."""

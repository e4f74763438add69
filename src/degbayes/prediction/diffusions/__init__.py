"""One-dimensional diffusions and birth-death chains: exit times, asymptotics and paths."""

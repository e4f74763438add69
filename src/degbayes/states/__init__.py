"""Systems whose states are observed: Markov and semi-Markov, known or fitted."""

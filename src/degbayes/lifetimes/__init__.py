"""Laws of a lifetime, fitted to failure times alone; only `fitting` needs the sampler."""

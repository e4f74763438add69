"""From draws of the parameters to lives, levels, remaining lives and rankings."""

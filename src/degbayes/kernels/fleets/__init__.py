"""Many units at once: their remaining lives, and the cost of looking after them."""

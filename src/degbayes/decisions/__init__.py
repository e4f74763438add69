"""What to do about a forecast: when to replace, when to inspect, and what to expect."""

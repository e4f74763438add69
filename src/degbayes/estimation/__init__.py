"""What the fits of lifetimes, states and extremes share: laws, maximisation and sampling."""

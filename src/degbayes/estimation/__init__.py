"""What lifetime laws and observed-state systems share: laws, maximisation and sampling."""

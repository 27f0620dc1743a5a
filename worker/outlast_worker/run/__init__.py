"""One leased run, from its claim to its release."""

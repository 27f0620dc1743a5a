"""What the services share of their metrics and traces."""

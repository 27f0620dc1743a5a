"""What `outlast doctor` and a metrics scrape read."""

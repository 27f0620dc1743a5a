"""A worker's metrics, spans and log fields."""

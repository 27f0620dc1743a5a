"""Talking to Postgres: connections, batches, notifications and migrations. Nothing here knows of runs."""

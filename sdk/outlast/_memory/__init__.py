"""Drives the engine with no database: for `outlast.execute`, `outlast.resume` and the test kit."""

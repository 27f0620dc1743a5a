"""The `outlast` command and local mode."""

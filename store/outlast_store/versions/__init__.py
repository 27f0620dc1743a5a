"""The registry of versions, their routes and their statistics."""

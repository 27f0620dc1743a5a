"""Starts and signals inside the caller's own transaction, whichever library holds it."""

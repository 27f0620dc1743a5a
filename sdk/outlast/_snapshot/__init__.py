"""A run as one JSON document: stored beside its journal, served by the gateway, or carried as a token."""

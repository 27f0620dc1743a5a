"""All of Outlast's SQL. `DirectClient` and `migrate` are for applications; the services use `Store`."""

from outlast_store.direct_client import DirectClient
from outlast_store.postgres.migration import SchemaError, migrate
from outlast_store.store import Store

__all__ = ["DirectClient", "SchemaError", "Store", "migrate"]

"""All of Outlast's SQL. `DirectClient` and `migrate` are for applications; the services use `Store`."""

from outlast._model.release import how_to_install

try:
    from outlast_store.direct_client import DirectClient
    from outlast_store.postgres.migration import SchemaError, migrate
    from outlast_store.store import Store
except ModuleNotFoundError as _error:
    if _cure := how_to_install(_error.name):
        _error.msg += f"; {_cure}"
    raise

__all__ = ["DirectClient", "SchemaError", "Store", "migrate"]

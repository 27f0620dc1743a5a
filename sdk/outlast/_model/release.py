"""Which release of Outlast this is."""

import functools
import importlib.metadata


@functools.cache
def installed_release() -> str:
    return importlib.metadata.version("outlast")

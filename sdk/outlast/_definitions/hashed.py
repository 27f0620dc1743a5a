"""How Outlast's own objects say what of them is in the content hash.

A class sets `__outlast_hashed__` to the names of the attributes that count. They are also the names of the
parameters that count where workflow code calls the class. Anything else about the object can change under
a run in flight, and may come from the environment.

    class Throttle:
        __outlast_hashed__ = ("name",)

An attribute that is None or empty is left out, so a release can add one and change no hash. An adapter
sets it to `()` on a user's function that runs as an activity: then only its name and signature count.
"""

import inspect


def hashed_attributes(value: object) -> tuple[str, ...] | None:
    """The declaration of an object or its class. None if it has none."""
    declared = inspect.getattr_static(value, "__outlast_hashed__", None)
    return declared if isinstance(declared, tuple) else None

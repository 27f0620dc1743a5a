"""Keeps the stored form of a released dataclass when it gains fields."""

from typing import Any

import pydantic


def omitting_empty(*names: str) -> Any:
    """A serializer, to assign in the class, that leaves these fields out while they are empty.

    A workflow may pass such an object to an activity. Its journal then holds a digest of the JSON as release
    0.1.0 wrote it, and a replay must write the same.
    """

    def serialize(self: object, standard: pydantic.SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # With a return annotation, pydantic would put that in the class's JSON Schema.
        return {name: value for name, value in standard(self).items() if value or name not in names}

    return pydantic.model_serializer(mode="wrap")(serialize)

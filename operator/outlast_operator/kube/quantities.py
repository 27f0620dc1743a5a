"""Names a malformed quantity, such as `256MB`. The API server names neither its field nor its value."""

import re
from collections.abc import Iterator

_REFUSALS = ("quantities must match", "quantity's suffix", "numeric part of quantity")
_QUANTITY = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?\d+)?")
_MAPS_OF_QUANTITIES = ("requests", "limits")
_QUANTITY_FIELDS = ("sizeLimit", "divisor")


def explain(refusal: str, manifest: object) -> str | None:
    """A clearer message, if a quantity in `manifest` is why it was refused."""
    if not any(words in refusal for words in _REFUSALS):
        return None
    return "; ".join(_malformed(manifest, ())) or None


def _malformed(value: object, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _malformed(inner, (*path, key))
    elif isinstance(value, list) and path:
        for index, inner in enumerate(value):
            yield from _malformed(inner, (*path[:-1], f"{path[-1]}[{index}]"))
    elif isinstance(value, str) and _holds_quantity(path) and not _QUANTITY.fullmatch(value.strip()):
        yield f"{'.'.join(path)}: {value!r} is not a quantity, such as 256Mi, 1G or 500m"


def _holds_quantity(path: tuple[str, ...]) -> bool:
    return len(path) > 1 and (path[-2] in _MAPS_OF_QUANTITIES or path[-1] in _QUANTITY_FIELDS)

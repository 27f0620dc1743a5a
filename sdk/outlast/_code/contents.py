"""Describes what a hash covers, for people: a digest for each unit, and the values that it leaves out."""

import hashlib
import inspect
import json
from collections.abc import Iterable
from typing import Any

from outlast._code.canonical import digest
from outlast._code.check.blind_spots import doubtful_inputs
from outlast._code.hashing.graph import Unit
from outlast._code.hashing.hasher import BlindSpot
from outlast._code.hashing.values import own_fields
from outlast._code.inspection import Covered
from outlast._code.mutability import CONTAINERS, LITERALS, PRINTABLE
from outlast._code.project import Module

_DIGITS = 16
_MAX_DEPTH = 6


def covered_by(units: tuple[Unit, ...]) -> tuple[Covered, ...]:
    """One entry for each name in a file. Digests have names for links, so an edit shows in one only."""
    groups: dict[tuple[str, str], list[Unit]] = {}
    for unit in units:
        if unit.defined or not _only_passes_on(unit):
            file = unit.defined and unit.defined.module.file
            groups.setdefault((unit.name, str(file or "")), []).append(unit)
    names = {f"unit:{unit.number}": f"unit:{unit.name}" for unit in units}
    entries = []
    for first, *others in groups.values():
        forms = {
            digest([names.get(token, token) for token in each.tokens or ()]) for each in (first, *others)
        }
        entries.append(
            Covered(
                name=first.name,
                kind=first.kind,
                file=_file_in_project(first.defined.module) if first.defined else "",
                line=getattr(first.defined.node, "lineno", 0) if first.defined else 0,
                digest=digest(sorted(forms))[:_DIGITS],
                path=first.path,
            )
        )
    return tuple(entries)


def environment_of(spots: Iterable[BlindSpot]) -> dict[str, bytes]:
    """A digest of each value that the workflow reads from outside its source.

    A short value can be guessed from it, so it must be keyed before it is stored.
    """
    read = (each for each in spots if each.reason in ("outside", "computed") and doubtful_inputs(each))
    return {each.name: hashlib.sha256(json.dumps(_plain(each.value, 0)).encode()).digest() for each in read}


def _file_in_project(module: Module) -> str:
    """The path from the import root, which is the same in a checkout, a frozen copy and an image."""
    depth = module.name.count(".") + 1 + ("__path__" in module.namespace)
    return "/".join(module.file.parts[-depth:]) if module.file else ""


def _only_passes_on(unit: Unit) -> bool:
    """Whether the unit holds nothing but one link, as a module's member does."""
    own = [token for token in (unit.tokens or ())[1:] if not token.startswith("unit:")]
    return own in ([], [f"str:{unit.name}"])


def _plain(value: Any, depth: int) -> Any:
    """A value as JSON data that is the same in every process. A library's object gives only its class."""
    kind = type(value)
    if issubclass(kind, (*LITERALS, *PRINTABLE)):
        return [kind.__name__, str(value)]
    if depth > _MAX_DEPTH:
        return None
    if inspect.isroutine(value) or issubclass(kind, type):
        return getattr(value, "__qualname__", "")
    if issubclass(kind, CONTAINERS):
        items = [_plain(each, depth + 1) for each in (value.items() if hasattr(value, "items") else value)]
        return sorted(items, key=json.dumps) if issubclass(kind, set | frozenset) else items
    is_record = hasattr(kind, "__dataclass_fields__") or any(
        base.__module__.startswith(("pydantic", "types", "enum", "starlette.datastructures"))
        for base in kind.__mro__
    )
    if kind.__module__.startswith("pydantic") and kind.__name__.endswith(("Url", "Dsn")):
        return str(value)
    return [kind.__name__, _plain(own_fields(value), depth + 1) if is_record else None]

"""Compares what the hashes of two versions cover."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal

import msgspec

from outlast._model.records import HashedUnit

_NAMES_IN_A_SUMMARY = 12


class Difference(msgspec.Struct, frozen=True):
    change: Literal["changed", "added", "removed"]
    name: str
    kind: str
    file: str
    line: int


def differences(old: Sequence[HashedUnit], new: Sequence[HashedUnit]) -> list[Difference]:
    """Units are paired by name, so one that only moved to another file is no difference."""
    before, after = _without(old, new), _without(new, old)
    found = []
    for name, units in after.items():
        for unit in units:
            replaced = before[name].pop(0) if before[name] else None
            found.append(
                Difference("changed" if replaced else "added", name, unit.kind, unit.file, unit.line)
            )
    found += [
        Difference("removed", u.name, u.kind, u.file, u.line) for units in before.values() for u in units
    ]
    return sorted(found, key=lambda each: ("changed", "added", "removed").index(each.change))


def summary(found: Sequence[Difference]) -> str:
    """One line, such as `changed fee, GRACE_DAYS; added discount`."""
    groups: dict[str, list[str]] = defaultdict(list)
    for each in found[:_NAMES_IN_A_SUMMARY]:
        groups[each.change].append(each.name)
    parts = [f"{change} {', '.join(names)}" for change, names in groups.items()]
    more = len(found) - _NAMES_IN_A_SUMMARY
    return "; ".join([*parts, *([f"and {more} more"] if more > 0 else [])])


def _without(units: Iterable[HashedUnit], others: Iterable[HashedUnit]) -> dict[str, list[HashedUnit]]:
    same = {(each.name, each.digest) for each in others}
    by_name: dict[str, list[HashedUnit]] = defaultdict(list)
    for unit in units:
        if (unit.name, unit.digest) not in same:
            by_name[unit.name].append(unit)
    return by_name

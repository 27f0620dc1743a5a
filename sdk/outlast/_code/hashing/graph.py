"""The units of one walk, in the order in which it met them, and the offers that wait for a mention."""

import fnmatch
import re
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from outlast._code.paths import Code

Form = Callable[[], list[str]]

# `{order.total}` in a format string, or `{{ order.total }}` in a template.
_PLACEHOLDER = re.compile(r"\{[^{}]*\}")


@dataclass(eq=False)
class Unit:
    kind: str
    name: str
    defined: Code | None
    form: Form
    number: int
    user: "Unit | None"
    """The unit by which the walk reached it."""
    used: Code | None
    """Where `user` refers to it."""
    journaled: bool
    """Whether only `side_effect` functions reach it. Their results are recorded, so they may read inputs."""
    tokens: list[str] | None = field(default=None, repr=False)

    @property
    def path(self) -> tuple[str, ...]:
        """The names of the units that lead here, the workflow first."""
        names: list[str] = []
        unit: Unit | None = self
        while unit:
            if names[-1:] != [unit.name]:
                names.append(unit.name)
            unit = unit.user
        return tuple(reversed(names))


@dataclass(frozen=True)
class _Offer:
    owner: Unit
    number: int
    kind: str
    name: str
    defined: Code | None
    form: Form


@dataclass(frozen=True)
class _Mention:
    user: Unit | None
    used: Code | None
    journaled: bool


class Graph:
    def __init__(self) -> None:
        self.units: list[Unit] = []
        self.current: Unit | None = None
        """The unit whose tokens are being made."""
        self.at: Code | None = None
        """The node of it that is being followed."""
        self.journaled = False
        self._by_key: dict[Hashable, Unit] = {}
        self._pending: dict[bool, deque[Unit]] = {False: deque(), True: deque()}
        self._offers: dict[str, list[_Offer]] = defaultdict(list)
        self._offered: dict[Unit, int] = defaultdict(int)
        self._mentions: dict[str, _Mention] = {}
        self._patterns: dict[str, _Mention] = {}

    def link(self, key: Hashable, kind: str, name: str, defined: Code | None, form: Form) -> str:
        """The token for the unit with this key. A new unit joins the walk, with tokens from `form`."""
        return self._link(key, kind, name, defined, form, _Mention(self.current, self.at, self.journaled))

    def finish(self) -> None:
        """Makes every unit's tokens. Journaled units come last, once no other code can use them."""
        while queue := self._pending[False] or self._pending[True]:
            unit = queue.popleft()
            if unit.tokens is None:
                self.current, self.at, self.journaled = unit, unit.used, unit.journaled
                unit.tokens = [unit.kind, *unit.form()]

    @contextmanager
    def in_journal(self) -> Iterator[None]:
        """What is linked or mentioned in this block counts as journaled."""
        before, self.journaled = self.journaled, True
        try:
            yield
        finally:
            self.journaled = before

    def offer(
        self, names: Iterable[str], form: Form, part: tuple[str, str, Code | None] | None = None
    ) -> None:
        """Hashes a part of the current unit once any of `names` is mentioned.

        `part` is its kind, name and place. Without it, people see the part as the unit itself.
        """
        owner = self.current
        assert owner is not None
        self._offered[owner] += 1
        offer = _Offer(owner, self._offered[owner], *(part or (owner.kind, owner.name, owner.defined)), form)
        for name in names:
            self._offers[name].append(offer)
            matching = [by for pattern, by in self._patterns.items() if _matches(name, pattern)]
            for mention in filter(None, [self._mentions.get(name), *matching]):
                self._accept(offer, mention)

    def mention(self, *names: str) -> None:
        for name in names:
            if mention := self._noted(self._mentions, name):
                for offer in self._offers.get(name, ()):
                    self._accept(offer, mention)

    def mention_matching(self, pattern: str) -> None:
        """Mentions every attribute name that a glob matches."""
        if mention := self._noted(self._patterns, pattern):
            for name in [name for name in self._offers if _matches(name, pattern)]:
                for offer in self._offers[name]:
                    self._accept(offer, mention)

    def mention_placeholders(self, text: str) -> None:
        if "{" in text:
            for placeholder in _PLACEHOLDER.findall(text):
                self.mention(*re.findall(r"\.(\w+)", placeholder))

    def _noted(self, known: dict[str, _Mention], name: str) -> _Mention | None:
        """The mention, unless an earlier one already does all that it would."""
        if name in known and (self.journaled or not known[name].journaled):
            return None
        known[name] = _Mention(self.current, self.at, self.journaled)
        return known[name]

    def _accept(self, offer: _Offer, mention: _Mention) -> None:
        def form() -> list[str]:
            return [f"unit:{offer.owner.number}", *offer.form()]

        user = offer.owner if offer.name == offer.owner.name else mention.user
        mention = _Mention(user, mention.used, mention.journaled or offer.owner.journaled)
        self._link((offer.owner, offer.number), offer.kind, offer.name, offer.defined, form, mention)

    def _link(
        self, key: Hashable, kind: str, name: str, defined: Code | None, form: Form, by: _Mention
    ) -> str:
        unit = self._by_key.get(key)
        if unit is None:
            unit = Unit(kind, name, defined, form, len(self.units), by.user, by.used, by.journaled)
            self._by_key[key] = unit
            self.units.append(unit)
            self._pending[unit.journaled].append(unit)
        elif unit.journaled and not by.journaled:
            unit.journaled, unit.user, unit.used = False, by.user, by.used
            self._pending[False].append(unit)
        return f"unit:{unit.number}"


def _matches(name: str, pattern: str) -> bool:
    """A computed name stands for ordinary attributes, not for `__doc__` or a mark such as `keyword:x`."""
    return name.isidentifier() and not name.endswith("__") and fnmatch.fnmatchcase(name, pattern)

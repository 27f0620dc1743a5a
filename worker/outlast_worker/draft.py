"""What a held run has done since its last commit."""

from dataclasses import dataclass, field

from outlast._engine import events as e
from outlast._engine.execution import Applied
from outlast_store.work import KeyedResult


@dataclass(slots=True)
class Draft:
    events: list[e.Event] = field(default_factory=list)
    outbound: list[e.Outbound] = field(default_factory=list)
    results: list[KeyedResult] = field(default_factory=list)
    reports: list[Applied] = field(default_factory=list)
    """The inputs that came from attempts. Unlike mail, they could not be read again."""
    yields_to_mail: bool = False
    """It is void if a cancel or a decision has come meanwhile."""

"""The one rule for names that workflow code chooses."""

from outlast._model.limits import NAME_LENGTH
from outlast._model.quoting import quoted

MESSAGE_SIGNAL = "message"
"""The signal that an agent's conversation waits for."""


def checked_name(name: object, what: str, longest: int = NAME_LENGTH) -> str:
    """A name is stored as text and shown in logs, so it is short and printable."""
    if not isinstance(name, str) or not 0 < len(name) <= longest or not name.isprintable():
        raise ValueError(f"{what} must be 1 to {longest} printable characters, not {quoted(name):.80}")
    return name

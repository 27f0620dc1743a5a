"""How hashes, counts and durations are written in names, status and Events."""

from datetime import timedelta


def short(hash: str) -> str:
    return hash[:10]


def canary_marker(hash: str) -> str:
    """What the host names of a version's canary workers contain. Postgres knows them by it."""
    return f"{short(hash)}-canary"


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}" if count == 1 else f"{count} {thing}s"


def span(duration: timedelta) -> str:
    """A duration as it is written in a spec, such as `1h30m`."""
    rest = duration.total_seconds()
    text = ""
    for unit, seconds in (("d", 86_400), ("h", 3600), ("m", 60)):
        whole, rest = divmod(rest, seconds)
        if whole:
            text += f"{whole:.0f}{unit}"
    return f"{text}{rest:g}s" if rest or not text else text

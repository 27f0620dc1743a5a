"""How hashes, counts and durations are written in names, status and Events."""

import re
from datetime import timedelta


def short(hash: str) -> str:
    return hash[:10]


def canary_marker(hash: str) -> str:
    """What the host names of a version's canary workers contain. Postgres knows them by it."""
    return f"{short(hash)}-canary"


def pool_marker(digest: str) -> str:
    """What the host names of a set's workers on the source with that digest contain."""
    return f"{short(digest)}-set"


def is_pool_host(host: str) -> bool:
    return re.search(r"[0-9a-f]{10}-set-[^/]*$", host) is not None


def slug(workflow: str) -> str:
    """The name that `outlast manifest` gives the resource of a single workflow."""
    return workflow.lower().replace("_", "-").strip("-")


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

"""A requirement that installs Outlast from where this installation came.

Outlast is in no package registry, so its bare name would install whatever a stranger has published under it.
"""

import json
from importlib.metadata import distributions
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname


def own_requirement() -> str | None:
    """None if the installer recorded no source, or one on this machine that is gone."""
    for name, extras in (("outlast", ""), ("outlast-slim", "[worker]")):
        for installed in distributions(name=name):
            if url := source_url(installed.read_text("direct_url.json")):
                return f"{name}{extras} @ {url}"
    return None


def source_url(record: str | None) -> str | None:
    """From a `direct_url.json`, which installers write with no password in it."""
    if not record:
        return None
    source = json.loads(record)
    url, parts = source["url"], urlsplit(source["url"])
    if parts.scheme == "file" and not Path(url2pathname(parts.path)).exists():
        return None
    if vcs := source.get("vcs_info"):
        url = f"{vcs['vcs']}+{url}@{vcs['commit_id']}"
    return f"{url}#subdirectory={folder}" if (folder := source.get("subdirectory")) else str(url)

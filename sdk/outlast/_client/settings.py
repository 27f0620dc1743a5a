"""Where a client finds its gateway."""

import os

DEFAULT_URL = "http://127.0.0.1:8080"
"""That of `outlast dev`."""


def url_and_token(url: str | None, token: str | None) -> tuple[str, str | None]:
    """Fills in what is not given from the environment. Its token goes only to its own gateway."""
    ambient = os.environ.get("OUTLAST_URL", "").strip()
    if url is None:
        url = ambient or DEFAULT_URL
    if token is None and ambient.rstrip("/") in ("", url.strip().rstrip("/")):
        token = os.environ.get("OUTLAST_TOKEN")
    return url, token

"""Serves the web console's files. They hold no data, and so need no token."""

import functools
import hashlib
from pathlib import Path

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from outlast._model.refusals import NotFoundError

_FOLDER = Path(__file__).with_name("console")
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With Trusted Types required and no policy allowed, the browser refuses to turn any string into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@functools.cache
def _files() -> dict[str, bytes]:
    found = (file for file in _FOLDER.rglob("*") if file.suffix in _MEDIA_TYPES)
    return {file.relative_to(_FOLDER).as_posix(): file.read_bytes() for file in found}


async def _serve(request: Request) -> Response:
    name = request.path_params.get("name", "index.html")
    if (content := _files().get(name)) is None:
        raise NotFoundError(f"the console has no file {name}; its page is /ui")
    headers = {**_HEADERS, "ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"'}
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[Path(name).suffix])


# Every redirect is relative, so that a proxy may put the gateway under a prefix.
CONSOLE_ROUTES = [
    Route("/ui", _serve),
    Route("/", RedirectResponse("ui"), methods=["GET"]),
    Route("/ui/", RedirectResponse("../ui"), methods=["GET"]),
    Route("/ui/index.html", RedirectResponse("../ui"), methods=["GET"]),
    Route("/ui/{name:path}", _serve),
]

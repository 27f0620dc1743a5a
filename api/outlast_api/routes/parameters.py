"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Path, Query

from outlast._model.limits import PAGE_ITEMS, WAIT_SECONDS

DEFAULT_PAGE_ITEMS = 100

RunId = Annotated[str, Path(description="The run's id, percent-encoded.")]
Limit = Annotated[int, Query(ge=1, le=PAGE_ITEMS, description="The most items on a page.")]
Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]
WorkflowFilter = Annotated[str | None, Query(description="Only this workflow's.")]

# OpenAPI descriptions of the parameters that `GatewayRequest` reads itself, without FastAPI.

WAIT = {
    "name": "wait",
    "in": "query",
    "description": (
        f"Seconds, or a duration such as `90s`, cut to {WAIT_SECONDS} seconds. The reply comes as soon "
        "as the run ends. The run is still open if the time ran out or the gateway is stopping."
    ),
    "schema": {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}]},
}
IF_MATCH = {
    "name": "If-Match",
    "in": "header",
    "description": "The run's `ETag`. The request is refused if the run has changed since.",
    "schema": {"type": "string", "pattern": r'^(\*|(W/)?("[0-9]{1,18}"|[0-9]{1,18}))$'},
}
IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A later signal of this name to this run, with the same key and payload, is dropped.",
    "schema": {"type": "string"},
}
DRY_RUN = {
    "name": "dry_run",
    "in": "query",
    "description": "Answer as the call would, and change nothing.",
    "schema": {"type": "boolean"},
}

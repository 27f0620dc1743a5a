"""Telling a caller who it is."""

from starlette.responses import Response

from outlast._model.requests import Identity
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply
from outlast_api.http.request import Call
from outlast_api.http.routing import Operation, Routes

routes = Routes()


@routes.get("/whoami", Operation(Scope.READ, {200: Identity}))
async def get_identity(call: Call) -> Response:
    """The name and the scope of the caller's token."""
    caller = await call.gateway.access.identify(call.headers)
    return reply(Identity(caller.name, str(caller.scope)))

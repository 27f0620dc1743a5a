"""`GET /whoami`: the caller's identity."""

from starlette.responses import Response

from outlast._model.requests import Identity
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes

routes = Routes()


@routes.get("/whoami", Operation(Scope.READ, {200: Identity}))
async def get_identity(request: GatewayRequest) -> Response:
    """The name and the scope of the caller's token."""
    caller = await request.gateway.access.identify(request.headers)
    return reply(Identity(caller.name, str(caller.scope)))

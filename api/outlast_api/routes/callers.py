"""`GET /whoami`: the caller's identity."""

from starlette.responses import Response

from outlast._model.requests import Identity
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes

routes = Routes()


@routes.get("/whoami", Operation(Scope.READ, {200: Identity}, for_reviewers=True, handler_limits=True))
async def get_identity(request: GatewayRequest) -> Response:
    """The name, the scope and the workflows of the caller's token."""
    caller = await request.gateway.access.identify(request.headers)
    workflows = None if caller.workflows is None else sorted(caller.workflows)
    return reply(Identity(caller.name, str(caller.scope), workflows))

"""Reads and writes the status of one workflow's resources."""

from typing import TypeVar

from outlast_operator.kube import manifests
from outlast_operator.kube.client import Body, Kind, Namespace
from outlast_operator.spec import Document

_Status = TypeVar("_Status", bound=Document)


class Statuses:
    """CRDs of an earlier release drop the fields that they lack, so this remembers what it wrote."""

    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self._written: dict[tuple[Kind, str], tuple[str, Body, Document]] = {}
        """The object's uid, the status as the API server kept it, and the status as it was sent."""

    def read(self, kind: Kind, body: Body, model: type[_Status]) -> _Status:
        metadata, stored = body["metadata"], body.get("status", {})
        uid, kept, sent = self._written.get((kind, metadata["name"]), (None, None, None))
        is_own = (uid, kept) == (metadata["uid"], stored)
        return sent if is_own and isinstance(sent, model) else model.model_validate(stored)

    async def write(self, kind: Kind, name: str, uid: str, status: Document, **extra: str) -> None:
        reply = await self._namespace.replace_status(kind, name, uid, manifests.as_json(status) | extra)
        self._written[kind, name] = uid, reply.get("status", {}), status

    def forget(self, kind: Kind, name: str) -> None:
        self._written.pop((kind, name), None)

"""The objects that the operator reads, kept up to date by one watch for each kind.

The planner keeps its state in status, so a pass must see the operator's own last write, although the watch
may not have brought it yet. So the reply to each write is put here too, and the higher resource version
wins. kopf and the client library have no cache that does this.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine
from contextlib import aclosing
from http import HTTPStatus

from outlast_operator.backoff import Backoff
from outlast_operator.kube import names
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace

logger = logging.getLogger(__name__)

_OWN_KINDS = (Kind.DEPLOYMENT, Kind.JOB, Kind.POD, Kind.CONFIG_MAP, Kind.BUDGET)
_DOCUMENTS = (Kind.WORKFLOW, Kind.VERSION, Kind.SET)
_OPTIONAL_KINDS = (Kind.BUDGET, Kind.SET)
"""The Role of release 0.1.0 does not allow these, and its CRDs do not have sets."""
_NOT_OFFERED = (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND)
_FIRST_BACKOFF_SECONDS = 0.5
_MAX_BACKOFF_SECONDS = 15


class _Shelf:
    """The objects of one kind, by name and by group: their workflow, set or, for Events, object's uid."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.by_name: dict[str, Body] = {}
        self.by_group: defaultdict[str, dict[str, Body]] = defaultdict(dict)
        self.position = 0
        """The resource version up to which the watch has reported everything."""
        self.deleted: set[str] = set()
        """The uids of objects that this process has deleted, until the watch agrees."""
        self.is_listed = asyncio.Event()
        self.is_forbidden = False

    def group_of(self, body: Body) -> str:
        match self.kind:
            case Kind.WORKFLOW:
                return str(body["metadata"]["name"])
            case Kind.SET:
                return names.set_group(body["metadata"]["name"])
            case Kind.VERSION:
                return str(body["spec"]["workflow"])
            case Kind.EVENT:
                return str(body["involvedObject"].get("uid", ""))
            case _:
                return names.group_of(body["metadata"].get("labels", {}))

    def put(self, body: Body) -> bool:
        """False if that is no news."""
        metadata = body["metadata"]
        known = self.by_name.get(metadata["name"])
        if metadata["uid"] in self.deleted or (known is not None and _revision(known) >= _revision(body)):
            return False
        self.drop(metadata["name"])
        kept = body | {"metadata": {key: metadata[key] for key in metadata.keys() - {"managedFields"}}}
        self.by_name[metadata["name"]] = self.by_group[self.group_of(body)][metadata["name"]] = kept
        return True

    def drop(self, name: str) -> Body | None:
        if (body := self.by_name.pop(name, None)) is not None:
            group = self.group_of(body)
            del self.by_group[group][name]
            if not self.by_group[group]:
                del self.by_group[group]
        return body


class Cache:
    def __init__(
        self,
        namespace: Namespace,
        enqueue: Callable[[str], None],
        on_document: Callable[[Kind, Body, bool], None],
    ) -> None:
        """`enqueue(group)` is called when anyone else changes one of its objects.

        `on_document(kind, body, exists)` is called for every change to one of Outlast's own resources.
        """
        self._namespace = namespace
        self._enqueue = enqueue
        self._on_document = on_document
        self._shelves = {kind: _Shelf(kind) for kind in (*_DOCUMENTS, *_OWN_KINDS, Kind.EVENT)}
        namespace.on_reply, namespace.on_delete = self._on_reply, self._on_delete

    def get(self, kind: Kind, name: str) -> Body | None:
        return self._shelves[kind].by_name.get(name)

    def of(self, kind: Kind, workflow: str) -> list[Body]:
        return list(self._shelves[kind].by_group.get(workflow, {}).values())

    def every(self, kind: Kind) -> list[Body]:
        return list(self._shelves[kind].by_name.values())

    def warnings_about(self, body: Body) -> list[Body]:
        """Its Events of type Warning, the latest last."""
        return sorted(self.of(Kind.EVENT, body["metadata"]["uid"]), key=_revision)

    def may_read(self, kind: Kind) -> bool:
        return not self._shelves[kind].is_forbidden

    async def watch_during(self, work: Callable[[], Coroutine[None, None, None]]) -> None:
        """Lists every kind afresh, and then runs `work` while it watches them."""
        async with asyncio.TaskGroup() as tasks:
            for shelf in self._shelves.values():
                shelf.is_listed.clear()
                tasks.create_task(self._keep_watching(shelf))
            for shelf in self._shelves.values():
                await shelf.is_listed.wait()
            await work()

    async def _keep_watching(self, shelf: _Shelf) -> None:
        backoff, must_list = Backoff(_FIRST_BACKOFF_SECONDS, _MAX_BACKOFF_SECONDS), True
        selectors = {
            "labels": names.OWN_OBJECTS if shelf.kind in _OWN_KINDS else "",
            "fields": "type=Warning" if shelf.kind is Kind.EVENT else "",
        }
        while True:
            began = time.monotonic()
            try:
                if must_list:
                    self._replace(shelf, await self._namespace.listing(shelf.kind, **selectors))
                must_list = not await self._follow(shelf, selectors)
            except (KubernetesError, ValueError) as error:
                logger.warning("cannot watch %s: %s", shelf.kind.plural, error)
                is_forbidden = isinstance(error, KubernetesError) and error.status in _NOT_OFFERED
                if is_forbidden and shelf.kind in _OPTIONAL_KINDS and not shelf.is_listed.is_set():
                    shelf.is_forbidden = True
                    shelf.is_listed.set()
                must_list = True
            # A watch that ends at once, with or without an error, must not be opened again at once.
            if time.monotonic() - began > _MAX_BACKOFF_SECONDS * 4:
                backoff.reset()
            else:
                await asyncio.sleep(backoff.fail())

    async def _follow(self, shelf: _Shelf, selectors: dict[str, str]) -> bool:
        """False if the API server can no longer go on from the shelf's position."""
        async with aclosing(self._namespace.watch(shelf.kind, str(shelf.position), **selectors)) as events:
            async for event in events:
                if event["type"] == "ERROR":
                    return False
                body = event["object"]
                shelf.position = max(shelf.position, _revision(body))
                if event["type"] == "DELETED":
                    shelf.deleted.discard(body["metadata"]["uid"])
                    self._remove(shelf, body["metadata"]["name"], _revision(body))
                elif event["type"] != "BOOKMARK" and shelf.put(body):
                    self._changed(shelf, body, exists=True)
        return True

    def _replace(self, shelf: _Shelf, listing: Body) -> None:
        listed = {body["metadata"]["name"]: body for body in listing["items"]}
        shelf.position = _revision(listing)
        shelf.deleted &= {body["metadata"]["uid"] for body in listed.values()}
        for name in shelf.by_name.keys() - listed.keys():
            self._remove(shelf, name, shelf.position)
        for body in listed.values():
            if shelf.put(body):
                self._changed(shelf, body, exists=True)
        shelf.is_forbidden = False
        shelf.is_listed.set()

    def _remove(self, shelf: _Shelf, name: str, revision: int) -> None:
        """Unless the object has been made again since `revision`."""
        if (body := shelf.by_name.get(name)) is not None and _revision(body) <= revision:
            shelf.drop(name)
            self._changed(shelf, body, exists=False)

    def _changed(self, shelf: _Shelf, body: Body, *, exists: bool) -> None:
        self._tell(shelf, body, exists=exists)
        if shelf.kind is Kind.EVENT:
            about = body["involvedObject"]
            shelf = self._shelves[Kind.JOB if about.get("kind") == "Job" else Kind.POD]
            body = shelf.by_name.get(about.get("name", ""), {})
        if body and (workflow := shelf.group_of(body)):
            self._enqueue(workflow)

    def _tell(self, shelf: _Shelf, body: Body, *, exists: bool) -> None:
        if shelf.kind in _DOCUMENTS:
            try:
                self._on_document(shelf.kind, body, exists)
            except ValueError as error:
                logger.warning("the status of %s cannot be read: %s", body["metadata"]["name"], error)

    def _on_reply(self, kind: Kind, body: Body) -> None:
        shelf = self._shelves.get(kind)
        # At or below the position, the watch has already reported this state, and perhaps a deletion since.
        if shelf and kind is not Kind.EVENT and _revision(body) > shelf.position and shelf.put(body):
            self._tell(shelf, body, exists=True)

    def _on_delete(self, kind: Kind, name: str, uid: str) -> None:
        shelf = self._shelves.get(kind)
        if shelf and (body := shelf.by_name.get(name)) and body["metadata"]["uid"] == uid:
            shelf.drop(name)
            shelf.deleted.add(uid)
            self._tell(shelf, body, exists=False)


def _revision(body: Body) -> int:
    """Kubernetes orders the resource versions of one kind as whole numbers."""
    return int(body["metadata"]["resourceVersion"])

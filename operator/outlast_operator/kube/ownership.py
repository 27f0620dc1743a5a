"""What the operator does to a Workflow before it plans for it: its finalizer, its revival, and adoption."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus

from outlast_operator.backoff import Backoff
from outlast_operator.kube import finalizers, manifests, names, resources, revival
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import (
    ApiUnavailableError,
    Body,
    Kind,
    KubernetesError,
    Namespace,
    is_being_deleted,
)
from outlast_operator.kube.manifests import Owner
from outlast_operator.status import Cause

logger = logging.getLogger(__name__)


class Ownership:
    """Of one workflow. A step that the API server refuses is tried again later, and holds nothing else up."""

    _KIND = Kind.WORKFLOW
    _DEPENDENTS = "its WorkflowVersions"

    def __init__(self, namespace: Namespace, cache: Cache, workflow: str) -> None:
        self._namespace = namespace
        self._cache = cache
        self._name = workflow
        self._successor: Body | None = None
        """A revived Workflow that is yet to be created."""
        self._can_mark = True
        self._backoff = Backoff(1, 30)
        self.trouble: Cause | None = None

    async def settle(self) -> Body | None:
        """The Workflow, if there is one to plan for."""
        if self._backoff.remaining == 0:
            self.trouble = None
            async with self._step(f"keep the {self._KIND.header['kind']}"):
                await self._keep_workflow()
            async with self._step(f"adopt or release {self._DEPENDENTS}"):
                await self._own_dependents()
            if self.trouble is None:
                self._backoff.reset()
        if (workflow := self._workflow()) is None and (self.trouble or self._successor):
            raise KubernetesError(
                self.trouble.message if self.trouble else "the deleted Workflow has not gone yet"
            )
        return workflow

    def versions(self) -> list[Body]:
        return [
            each
            for each in self._cache.of(Kind.VERSION, self._name)
            if each["metadata"]["name"] == names.version(self._name, each["spec"]["hash"])
            and not _is_gone(each)
        ]

    def _workflow(self) -> Body | None:
        body = self._cache.get(self._KIND, self._name)
        return None if body is None or _is_gone(body) else body

    async def _keep_workflow(self) -> None:
        namespace, workflow = self._namespace, self._workflow()
        if workflow is not None and self._is_wanted_back(workflow):
            await self._revive()
        elif workflow is not None and self._can_mark and revival.must_be_marked(workflow):
            try:
                await revival.mark(namespace, self._KIND, workflow)
            except KubernetesError as error:
                # The CRD of release 0.1.0 does not allow it. The deletion goes on, but cannot be undone.
                if error.status != HTTPStatus.UNPROCESSABLE_ENTITY:
                    raise
                self._can_mark = False
        if self._successor is not None and self._workflow() is None:
            await revival.create(namespace, self._KIND, self._successor)
        if (workflow := self._workflow()) is not None and not is_being_deleted(workflow):
            self._successor = None
            if not finalizers.has_finalizer(workflow):
                await finalizers.add(namespace, self._KIND, workflow)

    def _is_wanted_back(self, workflow: Body) -> bool:
        """A set wants the Workflow of each workflow in its code, so deleting one must not cost it a run."""
        member, spec = resources.membership(workflow), workflow["spec"]
        if member is None or member.leaving or member.is_alias or "entrypoint" not in spec:
            return revival.is_applied_again(workflow)
        owner = self._cache.get(Kind.SET, spec["workflowSet"])
        is_owned = owner is not None and not is_being_deleted(owner)
        return is_being_deleted(workflow) if is_owned else revival.is_applied_again(workflow)

    async def _revive(self) -> None:
        workflow = await self._namespace.get(self._KIND, self._name)
        if workflow is None or not self._is_wanted_back(workflow):
            return
        successor = revival.successor_of(workflow)
        # Whatever would refuse the new object must do so while the old one still drains its runs.
        await self._namespace.create(self._KIND, successor, dry_run=True)
        logger.info("the deleted Workflow was applied again", extra={"workflow": self._name})
        self._successor = successor
        await revival.let_go(self._namespace, self._KIND, workflow, self._dependents())

    def _dependents(self) -> list[tuple[Kind, Body]]:
        files = self._cache.of(Kind.CONFIG_MAP, self._name)
        return [
            *((Kind.VERSION, each) for each in self.versions()),
            *((Kind.CONFIG_MAP, each) for each in files),
        ]

    async def _own_dependents(self) -> None:
        if (workflow := self._workflow()) is None:
            await self._release_ownerless()
            return
        owner = Owner(self._KIND, self._name, workflow["metadata"]["uid"])
        for kind, body in self._dependents():
            if is_being_deleted(body) and body.get("status", {}).get("phase") == "Retired":
                await finalizers.release(self._namespace, kind, body)
            elif not is_being_deleted(workflow) and (patch := _adoption(owner, kind, body)):
                await self._namespace.merge(kind, body["metadata"]["name"], {"metadata": patch})

    async def _release_ownerless(self) -> None:
        """Postgres has their sources, so the Workflow gets them back if it returns."""
        deleted = [each for each in self.versions() if is_being_deleted(each)]
        # One that was applied from an export may have come before the watch has brought its Workflow.
        if deleted and self._successor is None:
            workflow = await self._namespace.get(self._KIND, self._name)
            for version in deleted if workflow is None or _is_gone(workflow) else ():
                await finalizers.release(self._namespace, Kind.VERSION, version)

    @asynccontextmanager
    async def _step(self, what: str) -> AsyncIterator[None]:
        try:
            yield
        except KubernetesError as error:
            # A conflict or an object that has gone means that the cache is behind: the pass begins again.
            if isinstance(error, ApiUnavailableError) or error.status in (
                HTTPStatus.CONFLICT,
                HTTPStatus.NOT_FOUND,
            ):
                raise
            self.trouble = Cause(
                reason="ActionFailed", message=f"cannot {what}: {error}"[:600], transient=True
            )
            self._backoff.fail()


class SetOwnership(Ownership):
    """A set has no WorkflowVersions of its own: they are its Workflows'."""

    _KIND = Kind.SET
    _DEPENDENTS = "its Workflows and Deployments"

    def versions(self) -> list[Body]:
        return []

    def _dependents(self) -> list[tuple[Kind, Body]]:
        group, workflows = names.set_group(self._name), self._cache.every(Kind.WORKFLOW)
        kinds = (Kind.DEPLOYMENT, Kind.BUDGET, Kind.CONFIG_MAP)
        return [
            *((Kind.WORKFLOW, each) for each in workflows if each["spec"].get("workflowSet") == self._name),
            *((kind, each) for kind in kinds for each in self._cache.of(kind, group)),
        ]


def _is_gone(body: Body) -> bool:
    return is_being_deleted(body) and not finalizers.has_finalizer(body)


def _adoption(owner: Owner, kind: Kind, body: Body) -> Body | None:
    """The metadata that makes the Workflow the owner of an object from an export, or of its predecessor's."""
    metadata = body["metadata"]
    if owner.uid in manifests.owners_of(body):
        return None
    patch = {"resourceVersion": metadata["resourceVersion"], "ownerReferences": [owner.controller_reference]}
    if kind is Kind.VERSION:
        patch["labels"] = manifests.version_labels(owner.name, body["spec"]["hash"])
        if not finalizers.has_finalizer(body):
            patch["finalizers"] = [*metadata.get("finalizers", ()), finalizers.NAME]
    return patch

"""The gateway's routes that steer a rollout. They are for the command line, not for applications."""

from outlast._client.http import HttpBackend, _path
from outlast._model.records import MoveReport, VersionDefinition, WorkflowView
from outlast._model.requests import Move, Promotion


class RolloutCalls(HttpBackend):
    async def promote(self, workflow: str, full: bool) -> WorkflowView:
        return await self._change(
            _path("workflows", workflow, "promote"), WorkflowView, Promotion(full), None
        )

    async def abort(self, workflow: str) -> WorkflowView:
        return await self._change(_path("workflows", workflow, "abort"), WorkflowView, None, None)

    async def definition(self, workflow: str, hash: str) -> VersionDefinition:
        return await self._get(_path("workflows", workflow, "versions", hash), VersionDefinition, {})

    async def move_runs(self, workflow: str, hash: str, move: Move) -> MoveReport:
        return await self._change(
            _path("workflows", workflow, "versions", hash, "move"), MoveReport, move, None
        )

    async def moves(self, workflow: str, hash: str, move: Move) -> MoveReport:
        query = {"version": move.version, "dry_run": move.dry_run}
        return await self._get(_path("workflows", workflow, "versions", hash, "move"), MoveReport, query)

"""Runs a conversation with no database: its state is a snapshot token that the caller stores."""

from collections.abc import Mapping, MutableSequence
from typing import Any

import pydantic

import outlast
from outlast._model.checkpoint import Checkpoint
from outlast._model.names import MESSAGE_SIGNAL
from outlast.agents._messages import Transcript


class Conversation:
    """Drives a workflow whose body is `Agent.converse`, by `outlast.execute` and `outlast.resume`.

    Each call goes on from the last of `snapshots`, and appends a token to it. Store them, or only the
    last, and pass them in again in any process. Make one call at a time.
    """

    def __init__(
        self,
        workflow: outlast.Workflow[..., Transcript],
        snapshots: MutableSequence[str] | None = None,
        *,
        checkpoint: Checkpoint = "none",
    ) -> None:
        self.snapshots = [] if snapshots is None else snapshots
        self._workflow = workflow
        self._checkpoint: Checkpoint = checkpoint

    @property
    def transcript(self) -> Transcript:
        """The messages of the turns that have ended."""
        state = outlast.Snapshot.deserialize(self.snapshots[-1]).state if self.snapshots else None
        return pydantic.TypeAdapter(Transcript).validate_python(state or {})

    @property
    def reviews(self) -> list[outlast.Review]:
        """The tool call that waits for `decide`, if one does."""
        if not self.snapshots:
            return []
        snapshot = outlast.Snapshot.deserialize(self.snapshots[-1])
        if (cursor := snapshot.cursor) is None or cursor.kind != "review":
            return []
        request = next(event for event in snapshot.to_dict()["tail"] if event.get("id") == cursor.effect)
        return [outlast.Review(f"{snapshot.run_id}~{cursor.effect}", cursor.name, request["subject"])]

    async def say(self, text: str) -> outlast.Outcome[Transcript]:
        """Takes a turn. While another is unfinished, the message waits behind it."""
        return await self._resume(signals={MESSAGE_SIGNAL: text})

    async def decide(
        self, approval: bool | outlast.Decision | Mapping[str, Any], *, review: str | None = None
    ) -> outlast.Outcome[Transcript]:
        """Decides the pending review. With `review`, raises `ApprovalError` unless it has that id."""
        return await self._resume(approval=approval, review=review)

    async def resume(self) -> outlast.Outcome[Transcript]:
        """Goes on after a checkpoint, or at the latest snapshot's `resume_at`."""
        return await self._resume()

    async def _resume(self, **inputs: Any) -> outlast.Outcome[Transcript]:
        if not self.snapshots and (begun := self._keep_snapshot(await outlast.execute(self._workflow))).error:
            return begun
        latest = self.snapshots[-1]
        return self._keep_snapshot(
            await outlast.resume(self._workflow, latest, checkpoint=self._checkpoint, **inputs)
        )

    def _keep_snapshot(self, outcome: outlast.Outcome[Transcript]) -> outlast.Outcome[Transcript]:
        self.snapshots.append(outcome.snapshot.serialize())
        return outcome

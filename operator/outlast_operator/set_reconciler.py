"""Observe, plan, apply for WorkflowSets. Their members have loops of their own, as all Workflows do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from outlast_operator.applier import SetApplier
from outlast_operator.failures import Failures
from outlast_operator.loops import Loops, Pass, PassListener
from outlast_operator.sets.actions import WriteSetStatus, key_of
from outlast_operator.sets.observed import SetObserved, SetStored
from outlast_operator.sets.planner import plan_set, requeue_after
from outlast_operator.spec import Source
from outlast_operator.store_applier import StoreApplier


@dataclass
class _Seen:
    generation: int
    sources: Mapping[str, Source] = field(default_factory=dict)
    pools: object = None
    """All that a member can observe of the pools."""


class SetReconciler(Loops):
    def __init__(
        self,
        store: StoreApplier,
        applier: SetApplier,
        tell_workflows: Callable[[set[str]], None],
        on_pass: PassListener | None,
    ) -> None:
        super().__init__("workflow_set", on_pass)
        self._store = store
        self._applier = applier
        self._tell_workflows = tell_workflows
        self._last_seen: dict[str, _Seen] = {}

    def _forget(self, name: str) -> None:
        self._last_seen.pop(name, None)
        self._applier.forget(name)

    async def _pass(self, name: str, failures: Failures, done: Pass) -> bool:
        desired, platform = await self._applier.observe(name)
        seen = self._last_seen.setdefault(name, _Seen(desired.generation))
        if seen.generation != desired.generation:
            seen.generation = desired.generation
            failures.forget_refusals()
        stored, now = await self._store.read_set(name, seen.sources)
        observed = SetObserved(platform, stored, failures.observe(done.failed))
        for action in plan_set(desired, observed, now):
            if not await self._attempt(
                name, key_of(action), self._applier.apply(name, action), failures, done
            ):
                return False
            done.applied.append(action)
            if isinstance(action, WriteSetStatus):
                platform = replace(platform, status=action.status)
        pools = platform.pools, [(each.source, each.failure) for each in platform.status.sources]
        if isinstance(stored, SetStored):
            if pools != seen.pools:
                self._tell_workflows({load.workflow for load in stored.loads})
            seen.sources, seen.pools = stored.sources, pools
        due = [key for key, failure in observed.failures.items() if not failure.held]
        failures.forget(due)
        wait = requeue_after(desired, SetObserved(platform, stored))
        done.recovered, done.wait = bool(due), wait.total_seconds() if wait else None
        return True

"""What a run's record shows beside its status: its waits, its next retry, or why it is blocked."""

import itertools

from outlast import ReplayDriftError
from outlast._engine.compaction import kind_of
from outlast._engine.execution import Execution
from outlast._model.events import to_datetime
from outlast._model.records import Blockage, Wait
from outlast._snapshot.document import pending_retry
from outlast_store.leases.types import Detail

_WAITS_SHOWN = 5


def detail_of(execution: Execution, cursor: str | None, warned_up_to: int) -> Detail:
    open_effects, waits = execution.open_effects, []
    for entry in itertools.islice(open_effects.by_id.values(), _WAITS_SHOWN):
        request, due = entry.request, getattr(entry.request, "due", None)
        waits.append(Wait(kind_of(request), request.name, request.id, to_datetime(due) if due else None))
    retrying = next(iter(open_effects.retrying.values()), None)
    retry = None
    if retrying is not None and retrying.last_failure is not None:
        retry = pending_retry(retrying.request.name, retrying.last_failure)
    warnings = execution.warnings.current()
    return Detail(tuple(waits), retry, cursor=cursor, warnings=warnings, warned_up_to=warned_up_to)


def blockage_by_drift(drift: ReplayDriftError) -> Blockage:
    return Blockage("drift", str(drift), drift.effect, drift.expected, drift.asked, drift.file, drift.line)


def blockage_by_state(misfit: str) -> Blockage:
    return Blockage(
        "input",
        f"this version does not take the state that the run continued with ({misfit}), and the version that "
        "it came from is retired; deploy a version that takes it, and move the run there",
    )


def blockage_by_crashes(crashes: int) -> Blockage:
    return Blockage(
        "crashes",
        f"{crashes} workers in a row died while they ran this run, the last ones with no other suspect; "
        "fix what kills them, such as an activity's use of memory, and then retry the run",
    )

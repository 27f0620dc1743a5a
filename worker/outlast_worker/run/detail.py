"""What a run's record shows beside its status: its waits, its next retry, or why it is blocked."""

from outlast import ReplayDriftError
from outlast._engine.doubts import doubt_message
from outlast._engine.drift import describe
from outlast._engine.execution import Execution
from outlast._model.records import Blockage, RunWarning
from outlast._model.waits import WAITS_SHOWN
from outlast._snapshot.document import pending_retry
from outlast_store.leases.types import CommitRefusedError, Crashes, Detail


def detail_of(
    execution: Execution, cursor: str | None, warned_up_to: int, stall: RunWarning | None
) -> Detail:
    open_effects = execution.open_effects
    retrying = next(iter(open_effects.retrying.values()), None)
    retry = None
    if retrying is not None and retrying.last_failure is not None:
        retry = pending_retry(retrying.request.name, retrying.last_failure)
    warnings = execution.warnings.current() + ((stall,) if stall else ())
    return Detail(
        open_effects.shown(WAITS_SHOWN), retry, cursor=cursor, warnings=warnings, warned_up_to=warned_up_to
    )


def blockage_by_drift(drift: ReplayDriftError) -> Blockage:
    return Blockage("drift", str(drift), drift.effect, drift.expected, drift.asked, drift.file, drift.line)


def blockage_by_doubt(execution: Execution) -> Blockage:
    assert execution.carry is not None
    held = next(iter(execution.carry.held.values()))
    call, unclaimed = execution.open_effects.by_id[held.id].request, execution.carry.steps.unclaimed
    step = next((unclaimed[id] for id in held.steps if id in unclaimed), None)
    file, line = next(filter(None, execution.carry.stacks[held.id]), (None, None))
    message, expected = doubt_message(call, step), None if step is None else describe(step)
    return Blockage("in_doubt", message, call.id, expected, describe(call), file, line)


def blockage_by_state(misfit: str) -> Blockage:
    return Blockage(
        "input",
        f"this version does not take the state that the run continued with ({misfit}), and the version that "
        "it came from is retired; deploy a version that takes it, and move the run there",
    )


def blockage_by_refusal(error: CommitRefusedError) -> Blockage:
    cure = "fix that and retry the run, which executes its last activities again"
    return Blockage("refused", f"Postgres refused the run's next commit: {error}; {cure}")


def blockage_by_crashes(count: int, crashes: Crashes) -> Blockage:
    if crashes.cause:
        cure = f"the last time, {crashes.cause}; fix that"
    else:
        cure = "the last had no other run under suspicion; find why in its exit status and log, fix that"
    return Blockage(
        "crashes",
        f"{count} workers in a row were lost while they executed this run: {cure}, and retry the run",
    )

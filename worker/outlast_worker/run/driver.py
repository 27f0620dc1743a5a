"""Drives one claimed run in memory: apply inputs, commit, start activities, wait.

Only `drive` touches the execution, and it starts activities only straight after a commit. So whatever
an activity can see is durable, and one step's result and the next step's intent are one commit.
`state.py` has the modes that hold a run back.
"""

import dataclasses
import logging
import secrets
from collections import deque

from outlast import JournalError
from outlast._attempts import sentry
from outlast._engine.checkpoints import pause_after
from outlast._engine.execution import Applied, Execution
from outlast._engine.failures import cancelled_before_start
from outlast._engine.misfits import SignalRefused
from outlast._model import events as e
from outlast._model.records import Blockage, RunWarning
from outlast._model.rules import LATEST_RULES
from outlast._model.status import BegunStatus, Facts, open_status, status_after
from outlast._model.tracebacks import type_and_place
from outlast_store.leases.types import Claim, Commit
from outlast_worker.backoff import with_backoff
from outlast_worker.context import WorkerContext
from outlast_worker.run.activities import Activities
from outlast_worker.run.detail import blockage_by_doubt
from outlast_worker.run.inbox import InboxCopy
from outlast_worker.run.linger import Linger
from outlast_worker.run.notices import Notices
from outlast_worker.run.replay import Replay
from outlast_worker.run.state import State, Trigger
from outlast_worker.run.uncommitted import Handover, Uncommitted

_EVENTS_PER_COMMIT = 500
_BYTES_PER_COMMIT = 4 * 1024 * 1024
logger = logging.getLogger(__name__)
_REWINDS = 10
"""How often in a row signals may refuse an ending. Only senders that cannot wait for it take it this far."""
_OUTCOMES = (e.EffectCompleted, e.EffectFailed, e.AttemptFailed)
_ENDS_AN_ATTEMPT = frozenset({*_OUTCOMES, e.EffectCancelled})
_WITH_AN_ATTEMPT_DUE = open_status(Facts(runnable=True))
_OUTBOUND = frozenset({e.ChildStarted, e.SignalSent, e.RequestSent, e.CancelSent})


class LeaseLost(Exception):
    """Another worker has the run, or it was terminated."""


class Interrupted(Exception):
    """A cancel or a review's decision came first. What was not committed is void, and the run is replayed."""


class NowhereToStay(Exception):
    """This version does not take the run's state, and the one that it continued from is retired."""


class CallInDoubt(Exception):
    """After a retry, a call may repeat an earlier step with other arguments. A person must decide."""

    def __init__(self, blockage: Blockage) -> None:
        self.blockage = blockage


class Driver:
    _execution: Execution

    def __init__(self, context: WorkerContext, claim: Claim, handover: Handover | None = None) -> None:
        self.position = handover.position if handover else claim.length
        """The number of events that are committed."""
        self._linger = Linger(context)
        self.activities = Activities(context, claim, self._linger.wake)
        self._context = context
        self._claim = claim
        self._version = context.versions[claim.version]
        self._handover = handover
        self._state = handover.state if handover else State.first(claim.checkpoint)
        self._inbox = InboxCopy(claim.inbox_seen, stale=claim.has_messages or handover is not None)
        self._uncommitted = Uncommitted(results=handover.results if handover else [])
        # Effects on other runs that are journaled, but that a checkpoint keeps from happening.
        self._withheld = handover.withheld if handover else []
        # Outcomes of attempts that a refused commit held. They are applied after what interrupted it.
        self._deferred = deque(handover.outcomes if handover else ())
        self._notices = Notices(context, claim, self.activities.queueing, handover is not None)
        self._rewinds = 0  # Since the last commit.

    def successor(self) -> "Driver":
        """The driver that takes over after `Interrupted`."""
        reports = (*self._uncommitted.reports, *self._deferred, *self.activities.reports)
        handover = Handover(
            self.position,
            self._state.restarted(self._claim.checkpoint),
            self._withheld,
            outcomes=[report for report in reports if isinstance(report, _OUTCOMES)],
            results=self._uncommitted.results + self.activities.take_results(),
        )
        return Driver(self._context, self._claim, handover)

    def notice_message(self, number: int | None = None) -> None:
        if number is None or number > self._inbox.seen:
            self._inbox.stale = True
            self._linger.wake()

    def notice_stall(self, warning: RunWarning) -> None:
        self._notices.note_stall(warning)

    def leave(self, at_once: bool = False) -> None:
        """Releases the run as soon as the attempts that have begun are done, or at once."""
        self._state = self._state.after(Trigger.LEAVE)
        self.activities.stop_all(but_begun=not at_once)
        self._linger.wake()

    async def drive(self) -> None:
        """Returns when the run has ended or is released."""
        workflow = self._version.entries.get(self._claim.entry)
        if workflow is None:
            raise JournalError(f"version {self._version.hash[:10]} has no workflow {self._claim.entry!r}")
        self._replay = Replay(self._context, self._claim, workflow)
        if self.position:
            self._execution, self.activities.progress = await self._replay.replay(
                holds_results=self._handover is not None
            )
        else:
            self._execution = Execution(workflow)
        if trial := self._context.quarantine.trial_of(self._claim):
            trial.resume(self._execution.open_effects, self._context.clock.now(), self.activities.progress)
        self._trace = self._context.traces.of(self._claim, self._version.hash[:10], self._began_at())
        inbox = self._inbox
        try:
            if inbox.stale:
                await self._read_inbox()
            self._begin()
            if self._execution.input_misfit and await self._went_back(self._execution.input_misfit):
                return
            while await self._advance():
                await self._wait()
                if inbox.stale:
                    await self._read_inbox()
        finally:
            self.activities.stop_all()
            self._execution.close()

    def _began_at(self) -> int:
        if self._claim.generation == 0:
            return self._claim.created
        return self._execution.started.at if self.position else self._context.clock.now()

    def _begin(self) -> None:
        claim, now = self._claim, self._context.clock.now()
        if claim.detail and claim.detail.cursor and not self._handover:
            # The run was paused at a checkpoint, which may have withheld these. Repeating one is harmless.
            requests = [entry.request for entry in self._execution.open_effects.by_id.values()]
            self._withheld = self._execution.outbound_in(requests)
        if self.position:
            return
        cancel = self._inbox.cancel_request()
        if cancel and (claim.generation == 0 or self._handover):
            self._apply(cancelled_before_start(now, cancel))
            return
        version, seed = self._version.hash, secrets.token_hex(8)
        self._apply(
            e.RunStarted(
                now, claim.id, claim.workflow, version, claim.input, seed, LATEST_RULES.number,
                claim.generation, claim.first_id, claim.depth, claim.input_hints, metadata=claim.metadata,
            )
        )  # fmt: skip
        if claim.generation == 0:
            self._version.metrics.start_lateness.observe((now - claim.due) / 1000)
            self._version.metrics.started.value += 1

    async def _went_back(self, misfit: str) -> bool:
        """Gives a run that has just continued on this version back to the version that its state fits."""
        if self._claim.generation == 0:
            return False
        stayed = (
            f"the run stays on its version, since version {self._version.hash[:10]} does not take its state"
        )
        outcome = await with_backoff(lambda: self._context.session.stay(self._claim, f"{stayed}: {misfit}"))
        if outcome == "lost":
            raise LeaseLost
        if outcome == "retired":
            raise NowhereToStay(misfit)
        if outcome == "returned":
            self._notices.report([RunWarning("stayed_on_version", stayed)])
        return outcome == "returned"

    async def _advance(self) -> bool:
        """Applies the inputs at hand, commits, and starts attempts. Returns whether the lease is kept."""
        self._apply_inputs()
        while ending := self._execution.ending:
            if await self._end(ending):
                return False
            self._apply_inputs()
        execution = self._execution
        for id in self._uncommitted.abandoned:
            self.activities.stop(id)

        if execution.open_effects.startable and not self._state.held_back:  # By far the commonest case.
            status, release, in_doubt = _WITH_AN_ATTEMPT_DUE, False, False
        else:
            facts = self._facts()
            in_doubt = bool(execution.carry and execution.carry.held) and not (
                facts.executing or facts.runnable
            )
            status, release = open_status(facts), not in_doubt and self._should_release(facts)
        snapshot = status != "paused" and self._replay.snapshot_is_due(self.position, execution.length)
        if self._uncommitted.events or release or status != self._state.committed or self._has_other_writes():
            await self._commit(status, release and not snapshot)
        if in_doubt:
            raise CallInDoubt(blockage_by_doubt(execution))
        if release and not snapshot:
            return False
        if self._inbox.stale:  # No attempt may start after a pause or a cancel that the commit reported.
            await self._read_inbox()
        if not (self._state.held_back or self._deferred or self._inbox.cancel_request()):
            self.activities.start(execution, self._trace)
        if snapshot:
            await self._replay.take_snapshot()
        return True

    async def _wait(self) -> None:
        idle, inbox = not self.activities, self._inbox
        if self.activities.reports or inbox.stale or self.activities.queueing.needs_commit:
            return
        if self._state.held_back:
            if not idle:
                await self._linger.wait(None, lingering=False)
        elif not (self._deferred or self._withheld or inbox.has_input(self._execution.open_effects)):
            await self._linger.wait(self._alarm(), lingering=idle)

    # Inputs.

    async def _read_inbox(self) -> None:
        copy = self._inbox
        copy.stale = False
        inbox = await with_backoff(lambda: self._context.session.read_inbox(self._claim, copy.read_up_to))
        if inbox is None:
            raise LeaseLost
        copy.add(inbox, cancel_first=self._handover is not None)
        self._enter(self._state.steered(inbox.paused, inbox.checkpoint))

    def _enter(self, state: State) -> None:
        """Attempts that still wait for a slot leave the queue for as long as the run is held back."""
        before, self._state = self._state, state
        if state.held_back:
            self.activities.stop_all(but_begun=True)
        elif before.held_back:
            self._execution.open_effects.requeue(running=self.activities)

    def _apply_inputs(self) -> None:
        full = self._execution.size + _BYTES_PER_COMMIT
        while not self._execution.ending and self._execution.size < full:
            if len(self._uncommitted.events) + len(self._inbox.refused) >= _EVENTS_PER_COMMIT:
                break
            if (event := self._next_input()) is None:
                break
            try:
                self._apply(event)
            except SignalRefused as refused:
                self._inbox.set_aside(refused)

    def _next_input(self) -> Applied | None:
        inbox, open_effects = self._inbox, self._execution.open_effects
        if self.activities.reports:
            return self._take_report(self.activities.reports.popleft())
        if self._state.held_back:
            return None
        if self._execution.carry and self._execution.awaits_resume:
            return e.RunResumed(self._context.clock.now())
        if self._deferred and not inbox.has_answer_or_cancel():
            return self._take_report(self._deferred.popleft())
        if (
            open_effects.only_awaits_attempts()
            and not inbox.has_answer_or_cancel()
            and not self._claim.deadline
        ):
            return None
        now, alarm = self._context.clock.now(), open_effects.next_alarm()
        # After a rewind the inbox has just been read, and new signals wait for the next commit.
        may_have_come = not self._rewinds and alarm is not None and inbox.read_at < alarm <= now
        if may_have_come and open_effects.awaited_signals():
            inbox.stale = True  # A signal that came in time must beat the timer.
            return None
        if event := inbox.next_input(open_effects, now):
            return event
        deadline = self._deadline()
        return e.CancelRequested(now, timed_out=True) if deadline is not None and deadline <= now else None

    def _take_report(self, report: Applied | Exception) -> Applied:
        if isinstance(report, Exception):
            raise report
        self._uncommitted.reports.append(report)
        return report

    def _deadline(self) -> int | None:
        return None if self._execution.cancel_request else self._claim.deadline

    def _alarm(self) -> int | None:
        alarm = self._execution.open_effects.next_alarm()
        if self._claim.deadline is None or (deadline := self._deadline()) is None:
            return alarm
        return deadline if alarm is None else min(alarm, deadline)

    def _apply(self, event: Applied) -> None:
        execution, uncommitted, answered = self._execution, self._uncommitted, None
        is_timer, has_checkpoints = type(event) is e.EffectElapsed, self._state.policy != "none"
        if is_timer or has_checkpoints:
            answered = execution.open_effects.by_id.get(getattr(event, "id", -1))
        if is_timer:
            uncommitted.timed_waits.update(execution.open_effects.awaited_signals())
        batch = execution.apply(event)
        uncommitted.events += batch
        self._linger.progressed()
        sends = type(event) is e.RunResumed
        for written in batch:
            if type(written) is e.EffectCancelled and uncommitted.timed_waits:
                uncommitted.abandoned.append(written.id)
            elif type(written) in _ENDS_AN_ATTEMPT:
                self.activities.stop(written.id)  # type: ignore[union-attr]
            elif type(written) in _OUTBOUND:
                sends = True
            elif type(written) is e.RequestAnswered:
                uncommitted.answers += (written,)
        if sends:
            uncommitted.outbound += execution.outbound_in(batch)
        if answered and type(event) is e.EffectElapsed:
            uncommitted.interruptible |= isinstance(answered.request, e.ReviewRequested)
            lateness = event.at - getattr(answered.request, "due", event.at)
            self._version.metrics.timer_lateness.observe(lateness / 1000)
        if has_checkpoints and (checkpoint := pause_after(batch, answered, self._state.policy)):
            self._enter(self._state.after(Trigger.REACH_CHECKPOINT, checkpoint))

    # Commits.

    def _facts(self) -> Facts:
        open_effects = self._execution.open_effects
        return Facts(
            executing=bool(self.activities or self.activities.reports),
            paused=self._state.checkpoint is not None,
            runnable=open_effects.has_unfinished_attempts() or self._inbox.has_input(open_effects),
            backing_off=bool(open_effects.retrying),
        )

    def _should_release(self, facts: Facts) -> bool:
        if facts.executing:
            return False
        if self._state.held_back:
            return True
        return not (facts.runnable or self._linger.should_linger(self._execution, self._alarm()))

    def _has_other_writes(self) -> bool:
        """Whether a commit is needed although no event is new."""
        inbox = self._inbox
        if inbox.consumed or inbox.refused or self._rewinds:
            return True
        if self._notices.need_commit(inbox, self._execution.open_effects):
            return True
        return bool(self._withheld and not self._withholds())

    async def _end(self, ending: e.Ending) -> bool:
        """False if a signal refused the ending. The run is then back at its last commit."""
        # An acknowledged cancel is always seen, even where it ties with the last result.
        if not isinstance(ending, e.RunStopped):
            if self._inbox.cancel_request() and self._execution.takes_cancel:
                raise Interrupted
            self._uncommitted.interruptible = True
        if self._uncommitted.events and type(ending) is not e.RunCompleted:
            at_hand = (*self._deferred, *self.activities.reports)
            self._uncommitted.events[-1] = self._execution.with_late_results(ending, at_hand)
        if self._state.checkpoint is not None:
            self._state = self._state.after(Trigger.CLEAR_CHECKPOINT)
        timed_waits, unless_signals = self._uncommitted.timed_waits, None
        if timed_waits and self._rewinds < _REWINDS and not isinstance(ending, e.RunContinued | e.RunStopped):
            unless_signals = self._inbox.given_up_to(timed_waits)
        try:
            await self._commit("running", release=True, unless_signals=unless_signals)
        except Interrupted:
            if not unless_signals:
                raise
            await self._rewind()
            return False
        self._trace.ended(ending)
        if isinstance(ending, e.RunFailed):
            fields = self._context.log_fields(self._claim)
            logger.warning("the run failed with %s", type_and_place(ending.failure), extra=fields)
        if type(ending) is not e.RunCompleted:
            sentry.report_ending(self._claim.id, self._claim.workflow, self._version.hash, ending)
        if not isinstance(ending, e.RunContinued):
            self._version.metrics.ended[status_after(ending)].value += 1
        return True

    async def _rewind(self) -> None:
        """Voids all since the last commit, to give signals before the timer. Attempts in flight go on."""
        void, self._inbox = self._uncommitted, InboxCopy(self._inbox.seen, stale=False)
        self._state = self._state.restarted(self._claim.checkpoint)
        await self._read_inbox()
        if self._inbox.cancel_request() and self._execution.takes_cancel:
            raise Interrupted
        self._rewinds += 1
        self._inbox.let_overtake(void.timed_waits)
        self._uncommitted = Uncommitted(results=void.results)
        self.activities.reports.extendleft(reversed(void.reports))
        self._execution.close()
        if self.position:
            self._execution, _ = await self._replay.replay(holds_results=True)
            self._execution.open_effects.requeue(running=self.activities)
            for report in void.reports:
                self._execution.open_effects.startable.pop(getattr(report, "id", -1), None)
        else:
            self._execution = Execution(self._execution.workflow)
            self._apply(next(event for event in void.events if isinstance(event, e.RunStarted)))

    async def _commit(
        self, status: BegunStatus, release: bool, unless_signals: dict[str, int] | None = None
    ) -> None:
        uncommitted, inbox, execution = self._uncommitted, self._inbox, self._execution
        events, checkpoint, shown = uncommitted.events, self._state.checkpoint, None
        if self.activities.results:
            uncommitted.results += self.activities.take_results()
        outbound = self._withheld + uncommitted.outbound
        if withheld := (outbound if outbound and self._withholds() else []):
            outbound = []
        if status != "running" or checkpoint is not None or not self._notices.are_quiet(execution, inbox):
            shown = self._notices.to_show(execution, inbox, status == "running", checkpoint, release)
        committed = await self._context.session.commit(
            Commit(
                self._claim,
                self.position,
                events,
                inbox.seen,
                status,
                shown.detail if shown else None,
                release,
                wake_at=self._alarm() if release else None,
                consumed=inbox.consumed,
                outbound=outbound,
                interruptible=uncommitted.interruptible,
                results=uncommitted.results,
                busy_ms=self._linger.take_busy_ms(),
                trace=self._trace.traceparent,
                refused=inbox.refused,
                unless_signals=unless_signals or {},
                addressees=execution.addressees,
            )
        )
        if committed.outcome != "committed":
            raise LeaseLost if committed.outcome == "lost" else Interrupted
        if self._claim.crashes and (trial := self._context.quarantine.trial_of(self._claim)):
            trial.committed(events)
        if uncommitted.answers:
            self._version.metrics.count_answers(uncommitted.answers)
        if shown:
            self._notices.committed(shown, execution)
        self.position += len(events)
        self.activities.committed(events)
        inbox.stale |= committed.has_messages
        if status != self._state.committed:
            self._state = dataclasses.replace(self._state, committed=status)
        self._withheld, self._rewinds = withheld, 0
        self._uncommitted, inbox.consumed, inbox.refused = Uncommitted(), [], []

    def _withholds(self) -> bool:
        """A pause before each effect also comes before a child starts, unless it is cancelled at once."""
        paused = self._state.checkpoint is not None and self._state.policy == "before_each_effect"
        return paused and not any(isinstance(effect, e.CancelSent) for effect in self._uncommitted.outbound)

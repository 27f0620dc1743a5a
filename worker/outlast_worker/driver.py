"""Drives one claimed run in memory: apply inputs, commit, start activities, wait.

Only `drive` touches the execution, and it starts activities only straight after a commit. So whatever
an activity can see is durable, and one step's result and the next step's intent are one commit.
"""

import logging
import secrets
from collections import deque

from outlast import JournalError
from outlast._engine import events as e
from outlast._engine.checkpoints import Checkpoint, pause_after
from outlast._engine.execution import Applied, Execution
from outlast._limits import HISTORY_EVENTS, HISTORY_WARNING_EVENTS
from outlast_store.work import Claim, Commit, Standing
from outlast_worker.activities import Activities
from outlast_worker.draft import Draft
from outlast_worker.idling import Idling
from outlast_worker.mailbox import Mailbox
from outlast_worker.patience import patiently
from outlast_worker.recovery import Recovery
from outlast_worker.standing import detail_of
from outlast_worker.workplace import Workplace

logger = logging.getLogger(__name__)

_EVENTS_PER_COMMIT = 500
_OUTCOMES = (e.EffectCompleted, e.EffectFailed, e.AttemptFailed)
_SETTLING = (*_OUTCOMES, e.EffectCancelled)
_OUTBOUND = (e.ChildStarted, e.SignalSent, e.CancelSent)


class Lost(Exception):
    """The lease is gone."""


class Interrupted(Exception):
    """A cancel or a decision came first. What was not committed is void, and the run is replayed."""


class Driver:
    _execution: Execution

    def __init__(self, place: Workplace, claim: Claim, interrupted: bool = False) -> None:
        self.position = claim.length
        self._idling = Idling(place)
        self.activities = Activities(place, claim, self._idling.wake)
        self._place = place
        self._claim = claim
        self._version = place.versions[claim.version]
        self._interrupted = interrupted
        self._mailbox = Mailbox(claim.mail_seen, stale=claim.has_mail or interrupted)
        self._checkpoint = claim.checkpoint
        self._cursor: str | None = None  # The checkpoint that the run is about to pause at.
        self._paused = False
        self._leaving = False
        self._status: Standing = "running"
        self._draft = Draft()
        self._withheld: list[e.Outbound] = []  # Journaled, but a checkpoint keeps them from happening.
        self._voided: deque[Applied] = deque()  # Outcomes of attempts, to apply after an interruption's mail.

    def again(self) -> "Driver":
        """The driver that takes over after `Interrupted`, with all that a replay cannot bring back."""
        fresh = Driver(self._place, self._claim, interrupted=True)
        fresh.position, fresh._leaving, fresh._withheld = self.position, self._leaving, self._withheld
        reports = (*self._draft.reports, *self._voided, *self.activities.reports)
        fresh._voided += (report for report in reports if isinstance(report, _OUTCOMES))
        fresh._draft.results = self._draft.results + self.activities.take_results()
        return fresh

    def notice_mail(self, number: int | None = None) -> None:
        if number is None or number > self._mailbox.seen:
            self._mailbox.stale = True
            self._idling.wake()

    def leave(self, at_once: bool = False) -> None:
        """Releases the run as soon as the attempts that have begun are done, or at once."""
        self._leaving = True
        self.activities.stop_all(but_begun=not at_once)
        self._idling.wake()

    async def drive(self) -> None:
        """Returns when the run has ended or is released."""
        workflow = self._version.entries.get(self._claim.entry)
        if workflow is None:
            raise JournalError(f"version {self._version.hash[:10]} has no workflow {self._claim.entry!r}")
        self._recovery = Recovery(self._place, self._claim, workflow)
        if self.position:
            self._execution, self.activities.progress = await self._recovery.replay()
        else:
            self._execution = Execution(workflow)
        self._trace = self._place.traces.of(self._claim, self._version.hash[:10], self._began())
        mailbox = self._mailbox
        try:
            if mailbox.stale:
                await self._read_mail()
            self._begin()
            while await self._turn():
                await self._wait()
                if mailbox.stale:
                    await self._read_mail()
        finally:
            self.activities.stop_all()
            self._execution.close()

    def _began(self) -> int:
        if self._claim.generation == 0:
            return self._claim.created
        return self._execution.started.at if self.position else self._place.clock.now()

    def _begin(self) -> None:
        claim, now = self._claim, self._place.clock.now()
        if claim.detail and claim.detail.cursor and not self._interrupted:
            # The pause may have held these back.
            requests = [entry.request for entry in self._execution.agenda.open.values()]
            self._withheld = [request for request in requests if isinstance(request, e.Outbound)]
        if self.position:
            return
        cancel = self._mailbox.cancel_request()
        if cancel and (claim.generation == 0 or self._interrupted):
            reason = cancel.reason or "the run was cancelled before it began"
            self._apply(e.RunStopped(now, "cancelled", e.Failure("Cancelled", reason)))
            return
        version, seed = self._version.hash, secrets.token_hex(8)
        self._apply(
            e.RunStarted(
                now, claim.id, claim.workflow, version, claim.input, seed, e.SCHEDULER_RULES,
                claim.generation, claim.first_id, claim.depth,
            )
        )  # fmt: skip
        if claim.generation == 0:
            self._version.metrics.start_lateness.observe((now - claim.due) / 1000)
            self._version.metrics.started.inc()

    async def _turn(self) -> bool:
        """Whether the run is still held afterwards."""
        execution = self._execution
        while len(self._draft.events) < _EVENTS_PER_COMMIT and not execution.ending:
            if (event := self._next_input()) is None:
                break
            self._apply(event)
        if execution.ending:
            await self._end(execution.ending)
            return False

        status, release = self._standing()
        snapshot = status != "paused" and self._recovery.snapshot_is_due(self.position, execution.length)
        if self._draft.events or release or status != self._status or self._has_errands():
            await self._commit(status, release and not snapshot)
        if release and not snapshot:
            return False
        if self._mailbox.stale:  # No step starts after a pause or cancel that the commit told of.
            await self._read_mail()
        if not (self._held_back or self._voided or self._mailbox.cancel_request()):
            self.activities.start(execution, self._trace)
        if snapshot:
            await self._recovery.take_snapshot()
        return True

    async def _wait(self) -> None:
        idle, mailbox = not self.activities, self._mailbox
        if self.activities.reports or mailbox.stale:
            return
        if self._held_back:
            if not idle:
                await self._idling.wait(None, lingering=False)
        elif not (self._voided or self._withheld or mailbox.has_input(self._execution.agenda)):
            await self._idling.wait(self._alarm(), lingering=idle)

    # Inputs.

    @property
    def _held_back(self) -> bool:
        """Nothing new starts, and only attempts in flight are heard."""
        return self._leaving or self._paused or self._cursor is not None

    async def _read_mail(self) -> None:
        mailbox = self._mailbox
        mailbox.stale = False
        inbox = await patiently(lambda: self._place.session.read_inbox(self._claim, mailbox.read_up_to))
        if inbox is None:
            raise Lost
        mailbox.add(inbox, cancel_first=self._interrupted)
        self._obey(inbox.paused, inbox.checkpoint)

    def _obey(self, paused: bool, checkpoint: Checkpoint) -> None:
        """A resume or a cancel can end a pause while it still waits for attempts in flight."""
        was_held_back = self._held_back
        self._paused, self._checkpoint = paused, checkpoint
        if checkpoint == "none":
            self._cursor = None
        if self._held_back:
            self.activities.stop_all(but_begun=True)
        elif was_held_back:
            self._execution.agenda.requeue(running=self.activities)

    def _next_input(self) -> Applied | None:
        if self.activities.reports:
            return self._heard(self.activities.reports.popleft())
        if self._held_back:
            return None
        if self._voided and not self._mailbox.has_deliveries():
            return self._heard(self._voided.popleft())
        agenda = self._execution.agenda
        if agenda.only_awaits_attempts() and not self._mailbox.has_deliveries() and not self._claim.deadline:
            return None
        now, alarm = self._place.clock.now(), agenda.next_alarm()
        if alarm is not None and self._mailbox.read_at < alarm <= now and agenda.awaited_signals():
            self._mailbox.stale = True  # A signal that came in time must beat the timer.
            return None
        if event := self._mailbox.next_input(agenda, now):
            return event
        deadline = self._deadline()
        return e.CancelRequested(now, timed_out=True) if deadline is not None and deadline <= now else None

    def _heard(self, report: Applied | Exception) -> Applied:
        if isinstance(report, Exception):
            raise report
        self._draft.reports.append(report)
        return report

    def _deadline(self) -> int | None:
        return None if self._execution.cancel_request else self._claim.deadline

    def _alarm(self) -> int | None:
        alarm, deadline = self._execution.agenda.next_alarm(), self._deadline()
        return deadline if alarm is None else min(alarm, deadline or alarm)

    def _apply(self, event: Applied) -> None:
        answered = self._execution.agenda.open.get(getattr(event, "id", -1))
        batch = self._execution.apply(event)
        self._draft.events += batch
        self._idling.progressed()
        for written in batch:
            if type(written) is e.ActivityScheduled:
                continue
            if isinstance(written, _SETTLING):
                self.activities.stop(written.id)
            elif isinstance(written, _OUTBOUND):
                self._draft.outbound.append(written)
        if type(event) is e.EffectElapsed and answered:
            self._draft.yields_to_mail |= isinstance(answered.request, e.ReviewRequested)
            lateness = event.at - getattr(answered.request, "due", event.at)
            self._version.metrics.timer_lateness.observe(lateness / 1000)
        if self._checkpoint != "none" and self._cursor is None:
            self._cursor = pause_after(batch, answered, self._checkpoint)
            if self._cursor is not None:
                self.activities.stop_all(but_begun=True)

    # Commits.

    def _standing(self) -> tuple[Standing, bool]:
        """The status to commit, and whether to give the lease up."""
        agenda = self._execution.agenda
        if self.activities or self.activities.reports:
            return "running", False
        if self._cursor is not None:
            return "paused", True
        if agenda.has_unfinished_attempts() or self._mailbox.has_input(agenda):
            return "running", self._held_back
        stays = not self._held_back and self._idling.should_linger(self._execution, self._alarm())
        return agenda.idle_status(), not stays

    def _has_errands(self) -> bool:
        return bool(self._mailbox.consumed or (self._withheld and not self._withholds()))

    async def _end(self, ending: e.Ending) -> None:
        # An acknowledged cancel is always seen, even where it ties with the last result.
        if not isinstance(ending, e.RunStopped):
            if self._mailbox.cancel_request() and not self._execution.cancel_request:
                raise Interrupted
            self._draft.yields_to_mail = True
        self._cursor = None
        await self._commit("running", release=True)
        self._trace.ended(ending)
        if not isinstance(ending, e.RunContinued):
            self._version.metrics.ended[e.status_of(ending)].inc()

    async def _commit(self, status: Standing, release: bool) -> None:
        draft, mailbox, events = self._draft, self._mailbox, self._draft.events
        draft.results += self.activities.take_results()
        outbound, withholds = self._withheld + draft.outbound, self._withholds()
        detail = None
        if status != "running" or self._cursor is not None:
            detail = detail_of(self._execution.agenda, self._cursor)
        committed = await self._place.session.commit(
            Commit(
                self._claim,
                self.position,
                events,
                mailbox.seen,
                status,
                detail,
                release,
                wake_at=self._alarm() if release else None,
                consumed=mailbox.consumed,
                outbound=() if withholds else outbound,
                yields_to_mail=draft.yields_to_mail,
                results=draft.results,
                busy_ms=self._idling.take_busy_ms(),
                trace=self._trace.traceparent,
            )
        )
        if committed.outcome != "committed":
            raise Lost if committed.outcome == "lost" else Interrupted
        if self.position < HISTORY_WARNING_EVENTS <= self.position + len(events):
            self._warn_of_length()
        if events and self._claim.crashes:
            self._place.quarantine.clear(self._claim)
        self.position += len(events)
        self.activities.committed(events)
        mailbox.stale |= committed.has_mail
        self._status, self._withheld = status, outbound if withholds else []
        self._draft, mailbox.consumed = Draft(), []

    def _withholds(self) -> bool:
        """A pause before each effect also comes before a child starts, unless it is cancelled at once."""
        paused = self._cursor is not None and self._checkpoint == "before_each_effect"
        return paused and not any(isinstance(effect, e.CancelSent) for effect in self._draft.outbound)

    def _warn_of_length(self) -> None:
        self._version.metrics.long_histories.inc()
        logger.warning(
            "the history has passed %d events and fails the run at %d; call outlast.continue_as_new()",
            HISTORY_WARNING_EVENTS,
            HISTORY_EVENTS,
            extra=self._place.names(self._claim),
        )

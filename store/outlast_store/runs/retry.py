"""Retries a run, with the ancestors that it failed and the descendants that failed it, in one transaction.

Each of them gets a new generation, which `outlast._engine.reopen` plans from its journal. No user code runs
here. So if that journal does not fit the chosen version, its workers block the run unchanged, and it can be
retried again.
"""

import dataclasses

import msgspec

from outlast._engine import reopen_for_first_release
from outlast._engine.journal_index import JournalIndex
from outlast._engine.reopen import Reopening, held_calls, reopen
from outlast._engine.retry_children import Child, reopens_child
from outlast._engine.retry_report import RetryReport
from outlast._model import events as e
from outlast._model.records import RetryPlan
from outlast._model.refusals import ConflictError
from outlast._model.requests import RetryRequest
from outlast._values.hints import Payload
from outlast_store import validation
from outlast_store.postgres.packing import pack
from outlast_store.postgres.tickets import ticket_number
from outlast_store.runs.retry_rows import CARRYING_RULES, Member, RetryRows
from outlast_store.runs.retry_versions import CURRENT, Target, choose
from outlast_store.runs.transaction import RunTransaction
from outlast_store.versions.registry import Versions

_OLD_WORKERS = "its version's workers are of release 0.1.0"


class Retry:
    def __init__(self, transaction: RunTransaction, versions: Versions, request: RetryRequest) -> None:
        self._transaction = transaction
        self._versions = versions
        self._request = request
        self._rows = RetryRows(transaction)
        self._report = RetryReport(transaction.run.id, request.accept)
        self._journals: dict[int, list[e.Event]] = {}

    async def carry_out(self) -> RetryPlan:
        """If it raises, the transaction is rolled back, and no run has changed."""
        run = await self._rows.member(self._transaction.key)
        assert run is not None
        self._named = run
        self._now: int = await self._transaction.value("select outlast.to_ms(outlast.clock())")
        if run.status == "failed":
            await self._reopen(await self._topmost_failed_by(run))
        elif run.status == "blocked" and not run.is_leased:
            await self._unblock(run)
        elif self._transaction.run.retry is not None or run.status == "retrying":
            await self._end_backoff(run)
        else:
            raise ConflictError(
                f"run {run.id!r} is {self._transaction.run.status}; "
                "only a failed, blocked or retrying run can be retried"
            )
        return self._report.plan(self._request.dry_run)

    async def _topmost_failed_by(self, run: Member) -> Member:
        """A child that went on alone would leave its parent failed, and perhaps undone."""
        while run.parent and (parent := await self._rows.member(run.parent)) and parent.status == "failed":
            journal = await self._journal(parent)
            if (
                run.parent_effect
                not in reopen(journal, self._now, before=None, same_code=False).failed_children
            ):
                break
            run = parent
        return run

    async def _reopen(self, run: Member) -> None:
        journal = await self._journal(run)
        if run.has_ended and not await self._rows.lock_ending(run):
            raise ConflictError(f"run {run.id!r} has just been retried, erased or pruned")
        children = await self._rows.lock_children(run)
        request = self._request if run.key == self._named.key else RetryRequest()
        reopening = reopen(journal, self._now, before=request.before, same_code=False)
        # An error in the workflow's own code is cured only by other code.
        is_bug = run.status == "failed" and bool(reopening.journal) and not reopening.has_culprit
        target = await self._target(run, prefer_newest=is_bug)
        if is_bug and target.key == run.version:
            reopening = reopen(journal, self._now, before=request.before, same_code=True)
        answers: list[tuple[object, ...]] = []
        if len(request.input):
            for message, read in reopening.signals_to_return(journal):
                payload = pack(message.payload, read.hints)
                answers.append((run.key, "signal", message.channel, ticket_number(message.ticket), payload))
            await self._replace_input(run, target, Payload(request.input, validation.hints(request.hints)))
            reopening = dataclasses.replace(Reopening(), next_id=reopening.next_id, again=reopening.again)

        self._report.add(run.id, target.hash, reopening)
        rules = max((x.rules for x in journal if isinstance(x, e.RunStarted)), default=1)
        if target.carries_over or not reopening.journal:
            rules = max(rules, CARRYING_RULES)
        else:
            reopening, answers = self._for_first_release(run, journal, reopening, rules)
        await self._rows.open_generation(run, target.key, reopening, rules)
        for effect in reopening.failed_children:
            child = await self._as_child(children[effect]) if effect in children else None
            if reopens_child(self._report, run.id, reopening, effect, child):
                await self._reopen(children[effect])
        await self._rows.refill_inbox(run, reopening.unanswered, answers)
        await self._record(run, target)

    async def _as_child(self, run: Member) -> Child:
        journal = await self._journal(run) if run.status == "cancelled" else []
        return Child(run.id, run.status, run.cancel_requested, journal[-1] if journal else None)

    def _for_first_release(
        self, run: Member, journal: list[e.Event], reopening: Reopening, rules: int
    ) -> tuple[Reopening, list[tuple[object, ...]]]:
        """The plan that such workers can replay, and the results to deliver to them again."""
        try:
            if rules > 1 or (run.key == self._named.key and self._request.before is not None):
                raise reopen_for_first_release.NotRetryableError("they cannot replay this retry")
            prefix, results = reopen_for_first_release.reopen(journal, self._now)
        except reopen_for_first_release.NotRetryableError as error:
            raise ConflictError(
                f"run {run.id!r} cannot be retried: {error}, and {_OLD_WORKERS}; "
                "deploy its code with a later release, and retry on that version"
            ) from None
        dues = JournalIndex(prefix).dues
        plan = dataclasses.replace(
            reopening,
            journal=prefix,
            failed_children={},
            reviews={id: dues.get(id) for id in reopening.reviews},
        )
        answers: list[tuple[object, ...]] = [
            (run.key, "completed", None, result.id, pack(result.value, result.hints)) for result in results
        ]
        answers += [
            (run.key, "failed", None, event.id, msgspec.json.encode(event.failure))
            for event in journal
            if isinstance(event, e.EffectFailed) and isinstance(plan.unanswered.get(event.id), e.Outbound)
        ]
        return plan, answers

    async def _unblock(self, run: Member) -> None:
        journal, request = await self._journal(run), self._request
        held = [call.id for call, _ in held_calls(journal)]
        if len(request.input) or request.before not in (None, *held):
            await self._reopen(run)
            return
        target = await self._target(run, prefer_newest=False)
        if held and (request.version is None or request.accept or request.before is not None):
            await self._rows.append(run, self._report.settle(run.id, journal, request.before), CARRYING_RULES)
        index = JournalIndex(journal)
        kept = [step for step in index.steps() if index.has_completed(step.id)]
        self._report.add(run.id, target.hash, Reopening(kept=kept))
        await self._rows.wake(run, target.key)
        await self._record(run, target)

    async def _end_backoff(self, run: Member) -> None:
        request = self._request
        if request.version is not None or request.before is not None or len(request.input):
            raise ConflictError(
                f"run {run.id!r} is still retrying by itself, so a retry only ends its backoff; "
                "leave out version, before and input, or move the run to another version"
            )
        target = await self._target(run, prefer_newest=False)
        if not target.carries_over:
            raise ConflictError(f"run {run.id!r} cannot be told to try now: {_OLD_WORKERS}")
        self._report.add(run.id, target.hash, Reopening())
        await self._rows.end_backoff(run)
        await self._record(run, target)

    async def _target(self, run: Member, prefer_newest: bool) -> Target:
        """A hash is for the named run, and for those of its family that are deployed with it."""
        asked = self._request.version
        if asked != CURRENT and run.owner != self._named.owner:
            asked = None
        return await choose(self._transaction, self._versions, run, asked, prefer_newest)

    async def _replace_input(self, run: Member, target: Target, input: Payload) -> None:
        value = validation.parsed(input.json, "input")
        if target.input_schema and not (schema := validation.schema(target.input_schema)).accepts(value):
            raise schema.refusal(value, "input")
        await self._rows.replace_input(run, input)

    async def _journal(self, run: Member) -> list[e.Event]:
        if run.key not in self._journals:
            self._journals[run.key] = await self._rows.journal(run)
        return self._journals[run.key]

    async def _record(self, run: Member, target: Target) -> None:
        request, details = self._request, [f"on {target.hash[:10]}"]
        if run.key != self._named.key:
            details.append(f"with {self._named.id}")
        elif request.before is not None:
            details.append(f"before step {request.before}")
        if run.key == self._named.key and len(request.input):
            details.append("with a new input")
        if request.accept:
            details.append(f"accepting {', '.join(ascii(step) for step in request.accept):.500}")
        await self._transaction.record("retry", ", ".join(details), key=run.key)

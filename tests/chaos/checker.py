"""Cross-checks the journals, the ledger and what callers were told."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from outlast import OutlastError
from outlast._engine.execution import Execution
from outlast._model import events as e
from outlast._model.records import Run
from tests.chaos import flows

THAW_SECONDS = 2
"""A frozen worker may start the activity that it was about to before it learns that its lease is gone."""


class LedgerEntry(NamedTuple):
    """A line of the ledger: one execution of an activity."""

    run: str
    step: str
    after: str
    receipt: str
    pid: int
    release: int
    time: float
    wall_time: float


class Generation(msgspec.Struct):
    """A line of the export."""

    run: Run
    generation: int
    events: list[e.Event]


@dataclass
class Evidence:
    acknowledged: dict
    signalled: dict
    """By run id and signal name, how many signals were acknowledged."""
    answers: dict
    """By run id: (number, what its caller was told) for each call of a request."""
    results: dict
    executions: dict
    """By run id, in the order of time."""
    export: object
    still_open: dict
    """By run id: the run and its journal, which no export holds."""
    releases: dict
    """The release of each hash."""
    repins: dict
    """By run id: (time, old hash, new hash), in order."""
    thaws: list
    harmless: list
    """(kind, start, end) of each fault that may cost only time."""
    lags: list
    """(start, end) of each period whose commits a failover may have lost."""

    def may_be_forgotten(self, entry):
        return any(start < entry.time < end + THAW_SECONDS for start, end in self.lags)

    def is_thawing(self, entry):
        return any(pid == entry.pid and -0.5 < entry.time - time < THAW_SECONDS for pid, time in self.thaws)


def read_ledger(path):
    executions = defaultdict(list)
    with path.open() as lines:
        for entry in sorted((LedgerEntry(*json.loads(line)) for line in lines), key=lambda entry: entry.time):
            executions[entry.run].append(entry)
    return executions


def last_entry(path):
    with path.open("rb") as ledger:
        ledger.seek(max(path.stat().st_size - 1_000, 0))
        return LedgerEntry(*json.loads(ledger.read().split(b"\n")[-2]))


def check(evidence):
    """The violations, as lists of runs with details, by the rule that they break."""
    found, runs = defaultdict(list), defaultdict(dict)
    decoder = msgspec.json.Decoder(Generation)
    with evidence.export.open("rb") as lines:
        for line in map(decoder.decode, lines):
            if runs[line.run.id].setdefault(line.generation, line).events != line.events:
                found["journal"].append(f"{line.run.id}: generation {line.generation} was written twice")
    for id in evidence.acknowledged.keys() | evidence.executions.keys() | runs.keys():
        for rule, detail in _violations(evidence, id, [line for _, line in sorted(runs[id].items())]):
            found[rule].append(f"{id}: {detail}")
    return dict(found)


def _violations(evidence, id, generations):
    plan, executions = evidence.acknowledged.get(id), evidence.executions.get(id, [])
    if not generations or not generations[-1].run.ended or (plan and id not in evidence.results):
        yield "ends", "it never ended"
        if id in evidence.still_open:
            yield from _check_replay(*evidence.still_open[id], has_ended=False)
        return
    run, events = generations[-1].run, [event for line in generations for event in line.events]
    if plan and not flows.expected(plan) == evidence.results[id] == json.loads(bytes(run.result)):
        yield "result", f"{run.status} with {evidence.results[id]}, not {flows.expected(plan)}: {run.error}"
    yield from _check_journal(run, generations)
    if plan and (received := _answers(events, e.SignalAwaited, "next")) != list(range(plan.signals)):
        yield "signals", f"it consumed {received}"
    yield from _check_signals(run, events, evidence.signalled.get(id, {}))
    yield from _check_requests(evidence, id, plan, events)
    yield from _check_activities(evidence, events, executions)
    yield from _check_costs(evidence, plan, executions)
    yield from _check_versions(evidence, run, executions)


def _check_journal(run, generations):
    if [line.generation for line in generations] != list(range(run.generation + 1)):
        yield "journal", "a generation is missing"
    if len(generations[-1].events) != run.events:
        yield "journal", f"it has {len(generations[-1].events)} of {run.events} events"
    for line in generations:
        yield from _check_replay(run, line.events, has_ended=True)


def _check_replay(run, events, has_ended):
    try:
        with Execution(getattr(flows, run.workflow)) as execution:
            execution.replay(events)
        if has_ended and execution.ending is None:
            yield "journal", "a generation has no ending"
    except OutlastError as error:
        yield "journal", f"it does not replay: {error}"


def _check_signals(run, events, signalled):
    """Each acknowledged signal is in the journal, in order, or shows on the run as unread."""
    for name, acknowledged in signalled.items():
        read = _answers(events, e.SignalAwaited, name)
        unread = sum(group.count for group in run.unread_signals if group.name == name)
        counts = f"{name}: {acknowledged} acknowledged, {read} read, {unread} shown as unread"
        if len(read) + unread < acknowledged:
            yield "signal lost", counts
        # The last one may have been taken although its sender lost the reply, and then found the run ended.
        if len(read) + unread > acknowledged + 1 or read != list(range(len(read))):
            yield "signals", counts
        if name == "extra" and unread:
            yield "last signal", counts


def _check_requests(evidence, id, plan, events):
    """Each request is read once and answered once, and every call with its key is told that answer."""
    read = _answers(events, e.MessageAwaited)
    answered = [(x.ticket, json.loads(bytes(x.value))) for x in events if isinstance(x, e.RequestAnswered)]
    if plan is None:
        if "-desk-" in id and not len(read) == len(answered) == 1:
            yield "requests", f"it read {read}, and answered {answered}"
        return
    if not plan.requests:
        return
    if [message["payload"] for message in read] != list(range(plan.requests + 1)):
        yield "requests", f"it read {read}"
    elif [ticket for ticket, _ in answered] != [message["ticket"] for message in read[:-1]]:
        yield "requests", f"it answered {answered}"
    replies = [reply for _, reply in answered]
    if (told := evidence.answers.get(id)) != 2 * list(enumerate([*replies, None])):
        yield "requests", f"it replied {replies}, and its caller was told {told}"
    for n, reply in enumerate(replies):
        if reply not in {entry.receipt for entry in evidence.executions.get(f"{id}-desk-{n}", ())}:
            yield "requests", f"reply {n} did not come from the run that it asked"


def _answers(events, kind, name=None):
    asked = {event.id for event in events if isinstance(event, kind) and name in (None, event.name)}
    return [json.loads(bytes(x.value)) for x in events if isinstance(x, e.EffectCompleted) and x.id in asked]


def _check_activities(evidence, events, executions):
    committed = {receipt for receipt, _ in _answers(events, e.ActivityScheduled)}
    if unearned := committed - {entry.receipt for entry in executions}:
        yield "journal", f"no execution gave the results {unearned}"
    step_of = {entry.receipt: entry.step for entry in executions}
    executions = [entry for entry in executions if not evidence.may_be_forgotten(entry)]
    if sum(entry.step == "pay" for entry in executions) > 1:
        yield "at most once", "pay started twice"
    settled = set()
    for entry in executions:
        if entry.after and entry.after not in committed:
            yield "journal", f"{entry.step} was given a result that is not in the journal"
        # An execution that was given a step's result shows that this result had been committed.
        if entry.step in settled and not evidence.is_thawing(entry):
            yield "runs again", f"{entry.step} ran after its result was committed"
        settled.add(step_of.get(entry.after))


def _check_costs(evidence, plan, executions):
    """An execution that begins during a harmless fault is not repeated while that fault lasts."""
    for kind, start, end in evidence.harmless:
        during = Counter(x.step for x in executions if start < x.time < end and not evidence.is_thawing(x))
        for step, count in during.items():
            if count > 1 + bool(step == "open" and plan and plan.flaky):
                yield "cost", f"{step} ran {count} times during {kind}"


def _check_versions(evidence, run, executions):
    repins = evidence.repins.get(run.id, [])
    for entry in executions:
        pinned = next((old for time, old, _ in repins if entry.time < time), run.version)
        if entry.release != evidence.releases[pinned] and not evidence.is_thawing(entry):
            yield "version", f"{entry.step} ran on release {entry.release}, not {evidence.releases[pinned]}"

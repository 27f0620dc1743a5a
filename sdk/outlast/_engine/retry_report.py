"""Collects what one retry keeps, repeats and is refused for, over all the runs that it reopens."""

from collections.abc import Collection, Sequence

from outlast._engine.compaction import kind_of
from outlast._engine.doubts import doubt_message
from outlast._engine.reopen import Reopening, has_carried_answer, held_calls
from outlast._model import events as e
from outlast._model.records import Obstacle, RetryPlan, RetryStep, WhyInTheWay
from outlast._model.refusals import RetryRefusedError

_LISTED = 1_000
_NAMED_IN_MESSAGE = 5
_WHY: dict[WhyInTheWay, str] = {
    "after_failure": "came after the failure, and may have undone an earlier step",
    "compensation": "is a compensation, and has undone an earlier step",
    "at_most_once": "runs at most once, and has started; retry with before={id} to run it again",
}
_ANSWERED = "answered a request after the failure, and its caller keeps that answer"


class RetryReport:
    """A bare number in `accept` is a step of `run_id`, the run that the caller named."""

    def __init__(self, run_id: str, accept: Collection[int | str]) -> None:
        self._run_id = run_id
        self._accepted = {str(step) for step in accept}
        self._used: set[str] = set()
        self._versions: dict[str, str] = {}
        self._kept: list[RetryStep] = []
        self._again: list[RetryStep] = []
        self._obstacles: list[Obstacle] = []

    def add(self, run_id: str, version: str, reopening: Reopening) -> None:
        self._versions[run_id] = version
        self._kept += [RetryStep(run_id, x.id, kind_of(x), x.name) for x in reopening.kept]
        self._again += [RetryStep(run_id, x.id, kind_of(x), x.name) for x in reopening.again]
        for step, why in reopening.obstacles:
            can_accept = why != "at_most_once"
            self._used |= {self._label(run_id, step), f"{run_id}:{step.id}", step.name}
            if not (can_accept and (self._is_accepted(run_id, step) or step.name in self._accepted)):
                text = _ANSWERED if isinstance(step, e.RequestAnswered) else _WHY[why].format(id=step.id)
                self._refuse(run_id, step, why, text, can_accept)

    def refuse_child(self, run_id: str, child: e.Effect, fate: str) -> None:
        self._refuse(run_id, child, "child", f"is a child {fate}", False)

    def settle(self, run_id: str, journal: Sequence[e.Event], before: int | None) -> list[e.CallSettled]:
        """Decides the run's held calls: `before` names one that is new, and `accept` the step that one is."""
        notes, open_doubts, taken = [], [], set()
        for call, steps in held_calls(journal):
            answered = [x for x in steps if x.id not in taken and has_carried_answer(journal, x.id)]
            same = next((step for step in answered if self._is_accepted(run_id, step)), None)
            if call.id == before:
                notes.append(e.CallSettled(call.id))
                self._again.append(RetryStep(run_id, call.id, kind_of(call), call.name))
            elif same is not None:
                taken.add(same.id)
                notes.append(e.CallSettled(call.id, same.id))
                self._kept.append(RetryStep(run_id, same.id, kind_of(same), same.name))
            else:
                open_doubts.append((call, answered[0] if answered else None))
        for call, step in () if notes else open_doubts:
            self._refuse(run_id, step or call, "in_doubt", doubt_message(call, step), step is not None)
        return notes

    def plan(self, dry_run: bool) -> RetryPlan:
        """Raises `RetryRefusedError` if any step stands in the way."""
        if self._obstacles:
            raise RetryRefusedError(self._refusal(), steps=self._obstacles[:_LISTED])
        return RetryPlan(
            version=self._versions[self._run_id],
            dry_run=dry_run,
            runs=dict(list(self._versions.items())[:_LISTED]),
            kept=self._kept[:_LISTED],
            kept_count=len(self._kept),
            again=self._again[:_LISTED],
            again_count=len(self._again),
        )

    def _is_accepted(self, run_id: str, step: e.Effect) -> bool:
        return not self._accepted.isdisjoint((self._label(run_id, step), f"{run_id}:{step.id}"))

    def _label(self, run_id: str, step: e.Effect) -> str:
        return str(step.id) if run_id == self._run_id else f"{run_id}:{step.id}"

    def _refuse(self, run_id: str, step: e.Effect, why: WhyInTheWay, text: str, can_accept: bool) -> None:
        label = self._label(run_id, step)
        message = text if why == "in_doubt" else f"step {label} ({step.name}) {text}"
        accept = label if can_accept else None
        self._obstacles.append(Obstacle(run_id, step.id, kind_of(step), step.name, why, message, accept))

    def _refusal(self) -> str:
        reasons = [obstacle.message for obstacle in self._obstacles[:_NAMED_IN_MESSAGE]]
        if more := len(self._obstacles) - len(reasons):
            reasons.append(f"and {more:,} more")
        advice = ""
        if any(each.accept and each.why != "in_doubt" for each in self._obstacles):
            advice = ". Accept those that undid nothing"
            if first := next((step for step in self._kept if step.run == self._obstacles[0].run), None):
                advice += f", or retry run {first.run!r} with before={first.id} to do all its steps again"
        if unknown := sorted(self._accepted - self._used):
            advice += (
                f". No step in the way is named {', '.join(map(repr, unknown[:_NAMED_IN_MESSAGE])):.200}"
            )
        return f"run {self._run_id!r} cannot be retried: {'; '.join(reasons)}{advice}"

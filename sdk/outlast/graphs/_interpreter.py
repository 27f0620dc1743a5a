"""The workflow that walks a graph.

Outlast's own code is not in the content hash, so open runs replay on every later release. The effects asked
for here, and their order, names and arguments, can therefore never change. Golden histories pin them. A run
publishes its state, and then asks for these at each node that it visits:

    side_effect   NODE.inputs@DIGEST    its evaluated inputs
    the node's own effect, if it has one: an activity, a timer, a signal, a review or a child
    side_effect   NODE.handle@DIGEST    if it has a `handle` expression
    publish       the next node, and this one's result alone, so that the journal grows linearly
    phase         NODE

and at the end `side_effect output@DIGEST` if the graph has an `output`. Expressions are journaled, so a
replay evaluates none, and no release of the CEL library can make a run drift. DIGEST is a hash of the
expressions, so that an edit to them is still detected as drift.
"""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable
from typing import Any

import msgspec

import outlast
from outlast._definitions.inputs import NO_INPUT, JsonData
from outlast._engine.execution import current_execution
from outlast._model.limits import GRAPH_CONTEXT_BYTES
from outlast._snapshot.graph import GraphState, Visit
from outlast._values.codec import Codec
from outlast._values.payloads import under
from outlast._workflow.decorators import Activity, Workflow
from outlast.graphs import _document as d
from outlast.graphs._errors import ExpressionError, Fault, NoEdgeError
from outlast.graphs._fields import scalar_text
from outlast.graphs._http import http_request
from outlast.graphs._inputs import inputs_of
from outlast.graphs._templates import Template, Variables

_NOT_INPUTS = {"next", "handle", "retry", "timeout", "activity", "workflow"}


class Walk:
    """One run of a graph."""

    def __init__(self, graph: d.Graph, input: Any) -> None:
        self._graph = graph
        self._input = input
        self._context: dict[str, list[Any]] = {name: [] for name in graph.nodes}
        self._latest: dict[str, Any] = {}
        self._bytes = 0
        self._digests: dict[str, str] = {}

    async def to_end(self) -> Any:
        header = self._graph.header
        name = header.start
        outlast.publish(GraphState(name, 0, None).as_data())
        for step in range(1, header.max_steps + 1):
            node = self._graph.nodes[name]
            visit = await self._visit(name, node)
            self._keep(visit)
            target = _target(node, visit)
            outlast.publish(GraphState(target, step, visit).as_data())
            outlast.phase(name)
            if target is None:
                return visit.result if header.output is None else self._output(header.output)
            name = target
        raise outlast.LimitError(
            f"the run took {header.max_steps:,} steps, its maxSteps, and node {name} is next; "
            "look for a loop with no way out, or raise maxSteps"
        )

    async def _visit(self, name: str, node: d.Node) -> Visit:
        place = ("nodes", name)
        inputs = self._evaluate(f"{name}.inputs", node, place, functools.partial(inputs_of, node))
        try:
            handle, result = await _perform(name, node, inputs)
        except (outlast.ActivityError, outlast.ChildError) as error:
            if d.ERROR not in node.next:
                error.add_note(f"in node {name}, which has no `error` edge")
                raise
            return Visit(name, d.ERROR, {"type": error.failure.type, "message": error.failure.message})
        except TimeoutError:
            return Visit(name, d.TIMEOUT, None)
        if isinstance(node, d.ChoosingNode) and (choice := node.handle):
            handle = self._evaluate(
                f"{name}.handle",
                choice,
                (*place, "handle"),
                lambda variables: scalar_text(choice.fill({**variables, "result": result})),
            )
        return Visit(name, handle, result)

    def _output(self, output: Template) -> Any:
        return self._evaluate("output", output, ("output",), output.fill)

    def _evaluate(
        self, label: str, part: d.Node | Template, place: tuple[str, ...], work: Callable[[Variables], Any]
    ) -> Any:
        """Runs `work` as a side effect named `label@DIGEST`, so that a replay reads its journaled value."""
        run = outlast.info()
        variables = {
            "input": self._input,
            "nodes": self._latest,
            "context": self._context,
            "run": {"id": run.run_id, "workflow": run.workflow},
            "now": outlast.now(),
        }

        def evaluate() -> Any:
            try:
                return work(variables)
            except Fault as fault:
                raise fault.under(*place) from None

        if label not in self._digests:
            self._digests[label] = _digest(part)
        evaluate.__name__ = f"{label}@{self._digests[label]}"
        try:
            return outlast.side_effect(evaluate, Any)
        except outlast.SideEffectError as error:
            where = "" if error.type == Fault.__name__ else f"{'.'.join(place)}: "
            raise ExpressionError(where + error.message) from None

    def _keep(self, visit: Visit) -> None:
        self._bytes += len(msgspec.json.encode(visit.result))
        if self._bytes > GRAPH_CONTEXT_BYTES:
            raise outlast.LimitError(
                f"with the result of node {visit.node}, the context is over {GRAPH_CONTEXT_BYTES:,} bytes; "
                "store large values elsewhere and pass references"
            )
        self._context[visit.node].append(visit.result)
        self._latest[visit.node] = visit.result


async def _perform(name: str, node: d.Node, inputs: Any) -> tuple[str, Any]:
    """Runs a node's own effect, and returns its handle and its result."""
    match node:
        case d.ActivityNode():
            return d.DEFAULT, await _call(node.activity, node, inputs)
        case d.HttpNode():
            return d.DEFAULT, await _call(http_request, node, {"request": inputs})
        case d.SwitchNode():
            return inputs, inputs
        case d.SetNode():
            return d.DEFAULT, inputs
        case d.SleepNode():
            await outlast.sleep(inputs)
            return d.DEFAULT, None
        case d.SignalNode():
            return d.DEFAULT, await outlast.signal(node.signal, timeout=node.timeout)
        case d.ReviewNode():
            decision = await outlast.review(inputs, node.timeout, name=name)
            when = decision.at and decision.at.isoformat().replace("+00:00", "Z")
            result = {"approved": decision.approved, "by": decision.by, "reason": decision.reason, "at": when}
            return d.APPROVED if decision else d.DENIED, result
        case d.ChildNode():
            return d.DEFAULT, await _child(node.workflow, inputs)


async def _call(activity: Activity[..., Any], node: d.AttemptedNode, arguments: dict[str, Any]) -> Any:
    if node.timeout:
        activity = activity.options(timeout=node.timeout)
    if policy := node.retry:
        retry = dataclasses.replace(
            activity.policy.retry,
            max_attempts=policy.max_attempts,
            initial=policy.delay,
            backoff=1 if policy.backoff == "fixed" else 2,
            max_delay=policy.max_delay,
            jitter=0,
        )
        activity = activity.options(retry=retry)
    stored = msgspec.Raw(msgspec.json.encode(arguments))
    args, kwargs = activity.signature.load(current_execution("graph").rules, stored)
    return _as_data(activity.signature.result, await activity(*args, **kwargs))


async def _child(workflow: Workflow[..., Any] | str, input: Any) -> Any:
    if isinstance(workflow, str):
        return await (await outlast.start_child(workflow, NO_INPUT if input is None else JsonData(input)))
    result = await workflow(*workflow.arguments(msgspec.Raw(msgspec.json.encode(input))))
    return _as_data(workflow.output, result)


def _as_data(codec: Codec[Any], result: object) -> Any:
    return msgspec.json.decode(under(current_execution("graph").rules, codec).dump(result, "result").json)


def _target(node: d.Node, visit: Visit) -> str | None:
    if visit.handle not in node.next:
        raise NoEdgeError(
            f"node {visit.node} returned the handle {visit.handle!r:.80}, and has edges only for "
            f"{', '.join(node.next)}; add one under its `next`, to a node or to `end`"
        )
    return None if node.next[visit.handle] == d.END else node.next[visit.handle]


def _digest(part: d.Node | Template) -> str:
    evaluated = d.canonical(part)
    if not isinstance(part, Template):
        evaluated = {field: value for field, value in evaluated.items() if field not in _NOT_INPUTS}
    return hashlib.sha256(json.dumps(evaluated).encode()).hexdigest()[:8]

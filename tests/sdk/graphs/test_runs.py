"""What runs of graphs do. The simulation replays each of their journals."""

import itertools
from datetime import timedelta

import pytest

import outlast
from outlast._engine.reopen import reopen
from outlast._model.events import dump_events
from outlast.testing import assert_replays
from tests.support.graphs import book, broken, double

DOUBLE = "tests.support.graphs:double"
LOOP = """
    start: tick
    maxSteps: 400
    nodes:
      tick:
        type: set
        value: ${size(context.tick)}
        handle: ${result + 1 < input}
        next: {true: tick, false: end}
    output: ${context.tick}
"""
PAUSING = f"""
    start: twice
    nodes:
      twice: {{type: activity, activity: "{DOUBLE}", with: {{n: "${{input}}"}}, next: hear}}
      hear: {{type: signal, signal: more, next: ask}}
      ask: {{type: review, subject: "${{context.hear}}", next: {{approved: end, denied: hear}}}}
    output: ${{[nodes.twice] + context.hear}}
"""


async def failure(simulation, workflow, input=None):
    with pytest.raises(outlast.RunFailedError) as raised:
        await simulation.run(workflow, input)
    return f"{raised.value.type}: {raised.value.message}"


async def test_the_context_keeps_every_result_of_a_loop(graph, simulation):
    assert await simulation.run(graph(LOOP), 4) == [0, 1, 2, 3]


async def test_a_loop_may_take_its_last_step_and_no_more(graph, simulation):
    workflow = graph(LOOP.replace("400", "3"))
    assert await simulation.run(workflow, 3) == [0, 1, 2]
    assert "LimitError: the run took 3 steps, its maxSteps, and node tick is next" in await failure(
        simulation, workflow, 4
    )


async def test_the_journal_grows_in_proportion_to_the_steps(graph, simulation):
    workflow = graph(LOOP)
    short, long = [len(dump_events((await simulation.start(workflow, n)).history)) for n in (40, 400)]
    assert 9 * short < long < 11 * short


async def test_a_context_over_its_limit_fails_the_run(graph, simulation, monkeypatch):
    monkeypatch.setattr("outlast.graphs._interpreter.GRAPH_CONTEXT_BYTES", 5)
    assert await simulation.run(graph(LOOP), 5) == [0, 1, 2, 3, 4]
    assert "node tick, the context is over 5 bytes" in await failure(simulation, graph(LOOP), 6)


async def test_a_switch_takes_the_first_case_that_holds(one_node, simulation):
    cases = [{"when": "${input > 10}", "handle": "z"}, {"when": "${input > 5}", "handle": "b"}]
    workflow = one_node(type="switch", cases=cases, next=dict.fromkeys(["z", "b", "default"], "end"))
    assert [await simulation.run(workflow, n) for n in (11, 6.5, 1)] == ["z", "b", "default"]


async def test_a_condition_must_give_a_boolean(one_node, simulation):
    workflow = one_node(type="switch", cases=[{"when": "${input}", "handle": "default"}])
    assert await failure(simulation, workflow, "no") == (
        "ExpressionError: nodes.a.cases[0].when: must give true or false, not 'no'"
    )


async def test_a_handle_with_no_edge_fails_the_run(one_node, simulation):
    workflow = one_node(type="set", value="${input}", handle="${result}", next={"left": "end"})
    assert await simulation.run(workflow, "left") == "left"
    assert "NoEdgeError: node a returned the handle 'right', and has edges only for left" in await failure(
        simulation, workflow, "right"
    )


async def test_a_denial_does_not_follow_a_reviews_only_edge(one_node, simulation):
    run = await simulation.start(one_node(type="review", subject="pay"))
    await run.decide(False)
    assert (run.status, run.error.type) == ("failed", "NoEdgeError")


@pytest.mark.parametrize(
    ("retry", "waits"),
    [
        ({"backoff": "fixed", "delay": "90s", "maxAttempts": 4}, [90, 90, 90]),
        ({"backoff": "exponential", "delay": 10, "maxDelay": "30s"}, [10, 20, 30, 30]),
        ({"maxAttempts": 1}, []),
    ],
)
async def test_a_node_retries_by_its_policy_and_then_takes_its_error_edge(one_node, simulation, retry, waits):
    simulation.fail(double, OSError("down"), times=9)
    workflow = one_node(
        type="activity", activity=DOUBLE, retry=retry, next={"error": "end"}, **{"with": {"n": 1}}
    )
    assert await simulation.run(workflow) == {"type": "OSError", "message": "down"}
    times = [call.at for call in simulation.calls()]
    assert [(later - earlier).total_seconds() for earlier, later in itertools.pairwise(times)] == waits


async def test_a_run_that_an_activity_failed_names_the_node_and_can_be_retried(one_node, simulation):
    simulation.stub(double, returns=2, takes="1m")
    workflow = one_node(type="activity", activity=DOUBLE, timeout="5s", **{"with": {"n": 1}})
    run = await simulation.start(workflow)
    with pytest.raises(outlast.RunFailedError, match="timeout of 5s"):
        await run.result()
    assert (run.error.notes, run.state["node"]) == (("in node a, which has no `error` edge",), "a")
    assert_replays(workflow, reopen(run.history, 0, before=None, same_code=True).journal)


async def test_arguments_take_their_types_and_an_invented_default_replays(one_node, simulation):
    workflow = one_node(
        type="activity", activity="tests.support.graphs:book", **{"with": {"order": "${input}"}}
    )
    result = await simulation.run(workflow, {"day": "2030-02-01"})
    order = simulation.calls(book)[0].arguments["order"]
    assert (order.day.month, result) == (2, {"day": "2030-02-01", "id": str(order.id)})
    assert "nodes.a.with.order: does not fit book: order.day" in await failure(
        simulation, workflow, {"day": "x"}
    )


@pytest.mark.parametrize(
    ("wait", "seconds"),
    [
        ({"duration": "1h"}, 3600),
        ({"duration": "${input * 2}"}, 14),
        ({"duration": "${duration('1m30s')}"}, 90),
        ({"until": "${now + duration('2h')}"}, 7200),
        ({"until": "2030-01-01T02:00:00+01:00"}, 3600),
        ({"until": "2001-01-01T00:00:00Z"}, 0),
    ],
)
async def test_sleep(one_node, simulation, wait, seconds):
    before = simulation.now
    await simulation.run(one_node(type="sleep", **wait), 7)
    assert simulation.now - before == timedelta(seconds=seconds)


async def test_children_by_reference_and_by_name(one_node, simulation):
    by_reference = one_node(type="child", workflow="tests.support.graphs:weekday", input="${input}")
    assert await simulation.run(by_reference, {"day": "2030-01-01"}) == "Tue"
    simulation.register(broken)
    assert "child broken failed" in await failure(simulation, one_node(type="child", workflow="broken"))


async def test_text_for_a_child_by_name_is_json_data(one_node, simulation):
    @outlast.workflow
    async def size(body: bytes) -> int:
        return len(body)

    simulation.register(size)
    assert await simulation.run(one_node(type="child", workflow="size", input="${input}"), "YWJj") == 3


async def test_a_cancel_takes_no_error_edge(one_node, simulation):
    simulation.stub(double, returns=2, takes="1s")
    node = {"with": {"n": 1}, "next": {"default": "end", "error": "end"}}
    run = await simulation.start(one_node(type="activity", activity=DOUBLE, **node))
    await run.cancel()
    assert run.status == "cancelled"


async def test_input_must_fit_the_schema(graph, simulation):
    workflow = graph(LOOP + "    inputSchema: {type: integer}\n")
    assert workflow.input_required
    with pytest.raises(outlast.CodecError, match='input: the value is not of type "integer"'):
        await simulation.start(workflow, "four")


async def test_a_pause_travels_as_a_token_and_its_snapshot_shows_node_path_and_context(graph):
    outcome = await outlast.execute(graph(PAUSING), 21)
    assert (outcome.status, outcome.snapshot.graph.node) == ("paused", "hear")
    for answer in ({"signals": {"more": "a"}}, {"approval": False}, {"signals": {"more": "b"}}):
        outcome = await outlast.resume(graph(PAUSING), outcome.snapshot.serialize(), **answer)
    shown = outcome.snapshot.to_dict()["graph"]
    assert shown["node"] == outcome.snapshot.state["node"] == "ask"
    assert [(visit["node"], visit["handle"]) for visit in shown["path"]] == [
        ("twice", "default"),
        ("hear", "default"),
        ("ask", "denied"),
        ("hear", "default"),
    ]
    assert (shown["context"]["twice"], shown["context"]["hear"]) == ([42], ["a", "b"])
    outcome = await outlast.resume(graph(PAUSING), outcome.snapshot.to_dict(), approval=True)
    assert (outcome.result, outcome.snapshot.graph.node) == ([42, "a", "b"], None)


async def test_a_python_workflows_snapshot_shows_no_graph():
    @outlast.workflow
    async def lookalike():
        outlast.publish({"node": "a", "step": 0, "previous": None})

    assert (await outlast.execute(lookalike)).snapshot.to_dict()["graph"] is None


async def test_a_checkpoint_pauses_after_a_node(graph):
    outcome = await outlast.execute(graph(PAUSING), 1, checkpoint="after_each_phase")
    assert outcome.snapshot.cursor.checkpoint == "after:twice"


async def test_an_edit_drifts_only_where_the_run_has_been(graph, simulation):
    history = (await simulation.start(graph(PAUSING), 1)).history
    assert_replays(graph(PAUSING.replace('"${context.hear}"', "other")), history)
    with pytest.raises(outlast.ReplayDriftError, match=r"twice\.inputs"):
        assert_replays(graph(PAUSING.replace("${input}", "${input + 1}")), history)

import asyncio

import pytest

import outlast
from outlast._model.limits import TOOL_RESULT_BYTES
from outlast.agents import Agent, Message, Reply, ToolSpec
from tests.support.scripted_agent import AGENT, add, ask, call, file, model, one_turn, pay, read, script, told
from tests.support.values import Patch

DONE = Reply("done")


async def test_the_model_sees_instructions_its_calls_and_their_results(simulation):
    script(simulation, ask("add", a=2, b=3), Reply("5"))
    transcript = await simulation.run(one_turn)
    assert (transcript.stop, transcript.answer) == ("answered", "5")
    prompt = [
        Message("system", "Be brief."),
        Message("user", "7"),
        Message("assistant", "", (call("add", {"a": 2, "b": 3}),)),
        Message("tool", "5", tool_call_id="call-add"),
    ]
    assert [each.arguments["messages"] for each in simulation.calls(model)] == [prompt[:2], prompt]
    assert transcript.messages == (*prompt[1:], Message("assistant", "5"))


@pytest.mark.parametrize(
    ("name", "arguments", "complaint"),
    [
        ("subtract", "{}", "there is no tool 'subtract'; the tools are: add, read, file, pay"),
        ("\0" * 5000, "{}", "there is no tool"),
        ("add", '{"a": 1', "not a JSON object"),
        ("add", "[1]", "not a JSON object"),
        ("add", '{"a": NaN}', "not a JSON object"),
        ("add", '{"a": ' + "[" * 5000 + "]" * 5000 + "}", "Error: "),
        ("add", "", "missing a required argument: 'a'"),
        ("add", '{"a": "many"}', "a: Input should be a valid integer"),
        ("add", '{"a": 1, "c": 2}', "add has no parameter 'c'; it has: a, b"),
        ("file", '{"ticket": {}}', "ticket.title: Field required"),
        ("pay", '{"amount": "all"}', "amount: Input should be a valid decimal"),
    ],
    ids=lambda value: repr(value[:12]),
)
async def test_a_bad_call_goes_back_to_the_model_and_runs_nothing(simulation, name, arguments, complaint):
    script(simulation, Reply(tool_calls=(call(name, arguments),)), DONE)
    transcript = await simulation.run(one_turn)
    assert transcript.answer == "done"
    assert complaint in told(transcript)[0]
    assert [each.activity for each in simulation.calls()] == ["model", "model"]


async def test_a_failed_tool_and_an_outsized_result_go_back_to_the_model(simulation):
    fits = TOOL_RESULT_BYTES // 2
    script(simulation, ask("read", size=-1), ask("read", size=fits + 1), ask("read", size=fits), DONE)
    assert told(await simulation.run(one_turn)) == [
        "Error: LookupError: nothing there",
        f"The tool ran, but its result is too large to show: {TOOL_RESULT_BYTES + 2} bytes",
        "é" * fits,
    ]


async def test_a_default_that_an_argument_invents_is_the_same_on_replay(simulation):
    script(simulation, ask("file", ticket={"title": "leak"}), DONE)
    assert told(await simulation.run(one_turn)) == ["leak"]
    assert len(simulation.calls(file)) == 1


async def test_an_approved_tool_runs_once_and_no_reply_is_paid_for_twice(simulation):
    run = await simulation.start(one_turn)
    await run.crash()
    assert (run.status, simulation.calls(pay)) == ("waiting", [])
    await run.decide(True)
    assert (await run.result()).answer == '{"paid":"7"}'
    assert [each.activity for each in simulation.calls()] == ["model", "pay", "model"]


async def test_a_denied_or_expired_review_runs_nothing(simulation):
    denied, expired = await simulation.start(one_turn), await simulation.start(one_turn)
    await denied.decide(False, reason="too much")
    assert (await denied.result()).answer == "Error: not run, a reviewer denied it: too much"
    assert (await expired.result()).answer == "Error: not run, no reviewer decided in time"
    assert simulation.calls(pay) == []


@pytest.mark.parametrize(
    ("limit", "value", "prompts", "results"),
    [("max_model_calls", 2, 2, 2), ("max_tool_calls", 3, 2, 3), ("max_active_time", 35, 2, 2)],
)
async def test_a_limit_ends_the_turn_with_every_call_answered(simulation, limit, value, prompts, results):
    simulation.stub(model, returns=Reply(tool_calls=(call("add", {"a": 1}),) * 2), takes=10)
    simulation.stub(add, returns=2, takes=10)
    transcript = await simulation.run(one_turn, {limit: value})
    assert (transcript.stop, transcript.answer, len(simulation.calls(model))) == (limit, None, prompts)
    assert told(transcript) == ["2"] * results + [f"Error: not run, the turn reached {limit}"] * (4 - results)


async def test_no_model_call_begins_once_the_time_is_up(simulation):
    script(simulation, ask("add", a=1))
    simulation.stub(add, returns=2, takes=60)
    transcript = await simulation.run(one_turn, {"max_active_time": 60})
    assert (transcript.stop, told(transcript)) == ("max_active_time", ["2"])


async def test_waiting_for_a_reviewer_is_not_active_time(simulation):
    run = await simulation.start(one_turn, {"max_active_time": 60})
    await simulation.skip("23h")
    await run.decide(True)
    assert (await run.result()).stop == "answered"


@pytest.mark.parametrize(
    ("checkpoint", "stops"),
    [
        ("after_prompt", ["after:prompt", None, "after:prompt"]),
        ("before_each_effect", ["before:model", "before:pay", "before:pay", "before:model"]),
    ],
)
async def test_a_pause_at_a_checkpoint_is_not_active_time(monkeypatch, checkpoint, stops):
    clock = [1_900_000_000_000]
    monkeypatch.setattr("outlast._memory.platform.MemoryPlatform.now", lambda platform: clock[0])
    outcome, seen = await outlast.execute(one_turn, {"max_active_time": 60}, checkpoint), []
    while outcome.status == "paused":
        seen.append(outcome.snapshot.cursor.checkpoint)
        clock[0] += 3_600_000
        approval = True if outcome.reviews else None
        token = outcome.snapshot.serialize()
        outcome = await outlast.resume(one_turn, token, approval=approval, checkpoint=checkpoint)
    assert (seen, outcome.result.stop) == (stops, "answered")


async def test_after_prompt_shows_the_prompt_before_the_model_is_paid():
    snapshot = (await outlast.execute(one_turn, checkpoint="after_prompt")).snapshot
    assert (snapshot.cursor.name, snapshot.outputs) == ("model", {})
    prompt = snapshot.to_dict()["tail"][0]["input"]["messages"]
    assert [message["content"] for message in prompt] == ["Be brief.", "7"]


async def test_a_reply_that_was_cut_off_is_kept_but_is_no_answer(simulation):
    script(simulation, Reply("The total is", truncated=True))
    transcript = await simulation.run(one_turn)
    assert (transcript.stop, transcript.answer) == ("truncated", None)
    assert transcript.messages[-1].content == "The total is"


async def test_a_prompt_that_outgrows_its_limit_fails_before_it_is_paid_for(simulation):
    simulation.stub(model, returns=ask("read", size=TOOL_RESULT_BYTES // 2))
    with pytest.raises(
        outlast.RunFailedError, match=r"LimitError: the agent's prompt is 1,0.* fewer or shorter"
    ):
        await simulation.run(one_turn)
    assert (len(simulation.calls(model)), len(simulation.calls(read))) == (4, 4)


async def test_a_cancel_stops_a_timed_call(simulation):
    script(simulation, DONE, takes=10)
    run = await simulation.start(one_turn, {"max_active_time": 60})
    await run.cancel()
    assert run.status == "cancelled"


def test_a_tool_is_described_by_its_docstring_and_signature():
    properties = {
        "a": {"title": "A", "type": "integer"},
        "b": {"default": 1, "title": "B", "type": "integer"},
    }
    schema = {"type": "object", "additionalProperties": False, "properties": properties, "required": ["a"]}
    assert AGENT.tool_specs()[0] == ToolSpec("add", "Adds two numbers.", schema)
    assert [spec.name for spec in AGENT.tool_specs()] == ["add", "read", "file", "pay"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"model": asyncio.sleep}, "model must be an @outlast.activity"),
        ({"tools": [asyncio.sleep]}, "tool must be an @outlast.activity"),
        ({"tools": [pay], "reviewed_tools": [pay]}, "two tools named 'pay'"),
        ({"tools": [outlast.activity(name="any")(lambda *args: 0)]}, r"cannot take \*args"),
        ({"max_model_calls": 0}, "max_model_calls is 0"),
        ({"max_active_time": 0}, "max_active_time is zero"),
        ({"review_timeout": "soon"}, "review_timeout 'soon' is not a duration"),
    ],
)
def test_a_faulty_agent_is_refused_where_it_is_defined(options, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        Agent(**{"model": model, **options})


async def test_a_field_that_the_model_leaves_out_reaches_the_tool_unset(simulation):
    @outlast.activity
    async def update(patch: Patch) -> dict:
        return patch.model_dump(exclude_unset=True)

    @outlast.workflow
    async def edit() -> list[str]:
        return told(await Agent(model, tools=[update]).turn("Rename me."))

    script(simulation, ask("update", patch={"name": "Ann"}), DONE)
    assert await simulation.run(edit) == ['{"name":"Ann"}']

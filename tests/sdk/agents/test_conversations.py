import pytest

import outlast
from outlast.agents import Conversation, Reply, Transcript
from tests.support.scripted_agent import chat, model


def contents(transcript):
    return [message.content for message in transcript.messages if message.content]


async def test_each_message_is_a_turn_in_a_generation_of_its_own(simulation):
    simulation.stub(model, lambda messages: Reply(f"{len(messages)} so far"), takes=5)
    run = await simulation.start(chat)
    await run.signal("message", "one")
    await run.signal("message", {"text": "two"})
    await simulation.skip(10)
    said = ["one", "2 so far", '{"text":"two"}', "4 so far"]
    assert [message["content"] for message in run.state["messages"]] == said
    assert (run.generation, len(run.history)) == (2, 3)
    assert contents(await run.result(within="7d")) == said


async def test_a_conversation_goes_on_from_its_latest_snapshot():
    first = Conversation(chat)
    assert (first.transcript, first.reviews) == (Transcript(), [])
    outcome = await first.say("7")
    await first.say("8")

    later = Conversation(chat, list(first.snapshots))
    (review,) = later.reviews
    assert (review,) == outcome.reviews
    assert (review.name, review.subject) == ("pay", {"tool": "pay", "arguments": {"amount": "7"}})
    await later.decide(True, review=review.id)
    assert later.transcript.answer == '{"paid":"7"}'

    with pytest.raises(outlast.ApprovalError, match="is not open"):
        await later.decide(True, review=review.id)
    await later.decide({"approved": False, "reason": "enough"})
    assert contents(later.transcript)[3:5] == ["8", "Error: not run, a reviewer denied it: enough"]
    assert later.reviews == []
    assert [outlast.Snapshot.deserialize(token).revision for token in later.snapshots] == [1, 2, 3, 4, 5]


async def test_a_conversation_can_be_held_before_each_model_call():
    conversation = Conversation(chat, checkpoint="after_prompt")
    outcome = await conversation.say("7")
    assert (outcome.snapshot.cursor.checkpoint, conversation.reviews) == ("after:prompt", [])
    await conversation.resume()
    assert [review.name for review in conversation.reviews] == ["pay"]


async def test_a_conversation_that_outgrows_the_limit_fails_and_keeps_its_transcript():
    conversation = Conversation(chat)
    await conversation.say("7")
    await conversation.decide(True)
    outcome = await conversation.say("x" * 1_100_000)
    assert (outcome.status, outcome.error.type) == ("failed", "LimitError")
    assert conversation.transcript.answer == '{"paid":"7"}'

from collections import Counter

from outlast._model import events as e


def most_open(history):
    open = most = 0
    for event in history:
        open += isinstance(event, e.Request) - isinstance(event, e.Answer)
        most = max(most, open)
    return most


async def test_ten_thousand_statements_with_a_hundred_open_at_once(simulation, example):
    fan_out = example("fan_out")
    simulation.stub(fan_out.write_statement, lambda account: account, takes=1)
    run = await simulation.start(fan_out.statements)
    assert await run.result() == sum(range(10_000))

    calls = simulation.calls()
    assert sorted(call.arguments["account"] for call in calls) == list(range(10_000))
    assert max(Counter(call.at for call in calls).values()) == 100
    batches = [simulation.get(id).history for id in {call.run_id for call in calls}]
    assert (most_open(run.history), {most_open(batch) for batch in batches}) == (4, {25})
    assert max(map(len, [run.history, *batches])) == 1002


async def test_the_statements_are_written(simulation, example, tmp_path):
    assert await simulation.run(example("fan_out").statements, 3) == 111
    assert (tmp_path / "statements/2.txt").read_text() == "Account 2 holds 74 cents.\n"

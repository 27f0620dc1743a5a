import pytest

PLAN = {"customer": "ada", "cents": 900}


@pytest.fixture
def billing(example):
    return example("subscription")


async def test_a_year_is_billed_by_the_calendar_in_short_generations(simulation, billing):
    await simulation.skip("30d")
    run = await simulation.start(billing.subscription, PLAN)
    await simulation.skip("364d")
    assert [f"{call.at:%b %d}" for call in simulation.calls(billing.bill)] == [
        *("Jan 31", "Feb 28", "Mar 31", "Apr 30", "May 31", "Jun 30"),
        *("Jul 31", "Aug 31", "Sep 30", "Oct 31", "Nov 30", "Dec 31"),
    ]
    assert (run.generation, len(run.history)) == (11, 5)
    assert run.state == {"months_paid": 12, "renews": "2031-01-31T00:00:00Z"}
    await run.signal("unsubscribe")
    assert await run.result() == 12
    assert [details.get("month") for _, details in billing.ledger.entries()] == [*range(1, 13), None]


async def test_four_days_of_failed_payments_end_it(simulation, billing):
    run = await simulation.start(billing.subscription, PLAN)
    simulation.fail(billing.bill, ConnectionError("no funds"), times=4)
    assert await run.result() == 1
    assert f"{simulation.now:%b %d}" == "Feb 04"
    assert billing.ledger.entries()[-1] == ("said goodbye", {"customer": "ada", "reason": "unpaid"})

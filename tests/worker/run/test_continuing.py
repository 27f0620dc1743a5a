"""A run that continues as new stays on its version if the current one does not take its state."""

from dataclasses import dataclass

import pydantic
import pytest

import outlast
from tests.support.storage import eventually
from tests.support.workers import reaches, sample


@dataclass
class Seats:
    seats: int


@dataclass
class WithPlan:
    seats: int
    plan: str


class FromThree(pydantic.BaseModel):
    seats: int

    @pydantic.field_validator("seats")
    @classmethod
    def enough(cls, seats: int) -> int:
        if seats < 3:
            raise LookupError("too few")
        return seats


@outlast.workflow(name="account")
async def first(state: Seats) -> None:
    await outlast.signal("renew")
    outlast.continue_as_new(Seats(state.seats + 1))


@outlast.workflow(name="account")
async def with_plan(state: WithPlan) -> str:
    return state.plan


@outlast.workflow(name="account")
async def from_three(state: FromThree) -> int:
    return state.seats


async def waiting_on_first(workers, client):
    await workers.start(first)
    handle = await client.start(first, Seats(1))
    return handle, (await reaches(handle, "waiting")).version


@pytest.mark.parametrize(("second", "why"), [(with_plan, "input.plan"), (from_three, "LookupError")])
async def test_a_run_stays_where_its_state_fits_and_says_why(workers, client, caplog, second, why):
    handle, old = await waiting_on_first(workers, client)
    worker = await workers.start(second)
    await handle.signal("renew")
    run = await reaches(handle, "waiting", generation=1, version=old)
    (warning,) = run.warnings
    assert warning.kind == "stayed_on_version" and why in warning.message
    await eventually(lambda: sample(worker, "run_warnings_total", kind="stayed_on_version") == 1)
    assert "does not take its state" in caplog.text and "too few" not in caplog.text

    if second is from_three:
        await handle.signal("renew")
        run = await reaches(handle, "completed")
        assert (bytes(run.result), run.warnings) == (b"3", ())


async def test_the_old_version_is_not_retired_until_the_new_one_has_taken_the_state(workers, client, store):
    handle, old = await waiting_on_first(workers, client)
    await workers.stop(await workers.start(from_three))
    for generation, status in ((1, "waiting"), (2, "completed")):
        await handle.signal("renew")
        await reaches(handle, "running", generation=generation)
        assert not await store.versions.retire("account", old)
        worker = await workers.start(from_three)
        await reaches(handle, status, generation=generation)
        await workers.stop(worker)
    assert await store.versions.retire("account", old)


async def test_a_run_whose_old_version_is_gone_all_the_same_is_blocked(workers, client, sql):
    handle, old = await waiting_on_first(workers, client)
    await workers.stop(await workers.start(with_plan))
    await handle.signal("renew")
    await reaches(handle, "running", generation=1)
    await sql.execute("delete from open_versions using versions where version = key and hash = $1", old)
    await workers.start(with_plan)
    run = await reaches(handle, "blocked")
    assert run.blocked.reason == "input" and "input.plan" in run.blocked.message

import traceback

import pytest

import outlast
from outlast._model.events import Failure
from outlast._model.tracebacks import raised_at
from outlast.testing import Simulation


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def look_up(country: str) -> int:
    return {"GB": 3}[country]


@outlast.workflow
async def nested(depth: int) -> int:
    return await (nested(depth - 1) if depth else look_up("NO"))


@pytest.mark.parametrize("depth", [0, 7])
async def test_a_failed_result_prints_the_line_that_raised_however_deep_the_child(depth):
    with Simulation() as simulation, pytest.raises(outlast.RunFailedError) as raised:
        await (await simulation.start(nested, depth)).result()
    assert 'return {"GB": 3}[country]' in "".join(traceback.format_exception(raised.value))
    assert raised_at(raised.value.failure).endswith('in look_up: return {"GB": 3}[country]')


def test_the_line_that_raised_is_outside_installed_packages_if_any_is():
    own = '  File "/app/pay.py", line 3, in pay\n    post()\n'
    library = '  File "/venv/site-packages/http.py", line 9, in post\n    raise OSError\n    ^^^^\n'
    assert raised_at(Failure("OSError", "", own + library)) == "/app/pay.py:3 in pay: post()"
    assert (
        raised_at(Failure("OSError", "", library)) == "/venv/site-packages/http.py:9 in post: raise OSError"
    )
    assert raised_at(Failure("RunTimeout", "")) == ""

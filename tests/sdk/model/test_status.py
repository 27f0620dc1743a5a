import pytest

from outlast._model.status import Facts, open_status


@pytest.mark.parametrize(
    ("facts", "status"),
    [
        ("", "waiting"),
        ("backing_off", "retrying"),
        ("backing_off runnable", "running"),
        ("runnable paused", "paused"),
        ("paused executing", "running"),
        ("executing blocked", "blocked"),
    ],
)
def test_the_status_of_an_open_run(facts, status):
    assert open_status(Facts(**dict.fromkeys(facts.split(), True))) == status

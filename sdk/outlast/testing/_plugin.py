"""The pytest plugin."""

from collections.abc import Iterator

import pytest

from outlast.testing._simulation import Simulation


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("outlast").addoption(
        "--outlast-crash",
        action="store_true",
        help="replay each simulated run from its journal after every input",
    )


@pytest.fixture
def simulation(request: pytest.FixtureRequest) -> Iterator[Simulation]:
    """Runs workflows in memory, in virtual time, and afterwards checks that every history replays."""
    with Simulation(crash=request.config.getoption("--outlast-crash")) as simulation:
        yield simulation

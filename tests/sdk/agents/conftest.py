import pytest

from outlast.testing import Simulation


@pytest.fixture
def simulation():
    """Replays every prefix of each journal."""
    with Simulation(crash=True) as simulation:
        yield simulation

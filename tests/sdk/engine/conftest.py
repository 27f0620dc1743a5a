import pytest

from outlast.testing import Simulation


@pytest.fixture(params=[False, True], ids=["straight", "crashing"])
def simulation(request):
    """Each test runs twice; the second time, every prefix of its journal is replayed."""
    with Simulation(crash=request.param) as simulation:
        yield simulation

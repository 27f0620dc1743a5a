import pytest

from outlast.testing import Simulation


@pytest.fixture(params=[False, True], ids=["straight", "crashing"])
def simulation(request, monkeypatch):
    """Each test runs twice; the second time, every prefix of its journal is replayed.

    Asking for `monkeypatch` keeps patched limits in force for the replay at the end.
    """
    with Simulation(crash=request.param) as simulation:
        yield simulation

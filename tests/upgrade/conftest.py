"""A release and this checkout on one schema, which the release has made."""

import secrets
import shutil
from pathlib import Path

import pytest

from tests.support.released import RELEASES
from tests.support.services import Services


@pytest.fixture(scope="session", params=RELEASES, ids=str)
def released(request):
    return request.param


@pytest.fixture
def schema():
    """Only a name: the release's own `outlast migrate` makes the schema."""
    return f"test_{secrets.token_hex(6)}"


@pytest.fixture
def project(tmp_path):
    """The folder in which every process runs. Away from the checkout, nothing can import from it."""
    for name in ("flows.py", "client_calls.py"):
        shutil.copy(Path(__file__).with_name(name), tmp_path)
    return tmp_path


@pytest.fixture
def old(released, database_url, schema, project):
    """Starts the release's services and commands."""
    with Services(database_url, schema, project, command=[released.outlast], PYTHONPATH="") as services:
        assert services.run("--version") == f"outlast {released.version}\n"
        services.run("migrate")
        yield services


@pytest.fixture
def new(old, database_url, schema, project):
    """Starts this checkout's services and commands. It has not migrated the schema yet."""
    with Services(database_url, schema, project) as services:
        yield services

"""Real libraries on a real worker process. The workflows are in `programs/`. Run `make test-libraries`."""

from pathlib import Path

import pytest

from tests.support import served
from tests.worker.conftest import client, workers  # noqa: F401 - fixtures

PROGRAMS = Path(__file__).with_name("programs")


@pytest.fixture
def serve(workers, client, store, tmp_path):  # noqa: F811
    """`await serve("name", *flags)` starts a worker for `programs/name.py`."""
    return lambda name, *flags: served.serve(
        workers, client, store, tmp_path, PROGRAMS / f"{name}.py", *flags
    )

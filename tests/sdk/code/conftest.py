import pytest

from outlast._code import loading


@pytest.fixture(autouse=True)
def _leave_the_loaded_project():
    yield
    loading._finder.leave()

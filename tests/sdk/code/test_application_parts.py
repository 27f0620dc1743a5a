"""What the hash and the check make of declared errors, resources and hooks."""

import pytest

from tests.support.projects import inspected

SOURCE = """
from dataclasses import dataclass
import outlast

@dataclass
class OutOfStock(Exception):
    left: int

@outlast.activity(raises=[OutOfStock])
async def reserve() -> None: ...

@outlast.workflow
async def flow() -> None:
    await reserve()
"""


def hash_of(folder, source):
    return inspected(folder, source).hash


@pytest.mark.parametrize(
    "edit", [("raises=[OutOfStock]", ""), ("[OutOfStock]", "[KeyError]"), ("int", "str")]
)
def test_declared_errors_are_hashed(tmp_path, edit):
    assert hash_of(tmp_path / "a", SOURCE) != hash_of(tmp_path / "b", SOURCE.replace(*edit))


APPLICATION = """
import calendar

@outlast.resource(timeout=5)
def database():
    calendar.setfirstweekday(6)
    yield "one"

@outlast.around_attempt
def scoped(attempt):
    yield print(1)

@outlast.activity
async def read() -> str:
    return database.get()

@outlast.workflow
async def flow() -> str:
    return calendar.day_name[0] and await read()
"""


def test_resources_and_hooks_are_not_hashed(tmp_path):
    without = "import calendar\n" + APPLICATION[APPLICATION.index("@outlast.activity") :]
    assert hash_of(tmp_path / "a", APPLICATION) == hash_of(tmp_path / "b", without)


def test_the_check_names_a_resource_that_workflow_code_uses(tmp_path):
    source = APPLICATION.replace("calendar.day_name[0] and await read()", "database.get().upper()")
    (finding,) = inspected(tmp_path, source).findings
    assert (finding.severity, finding.kind) == ("error", "resource")
    assert finding.message == "database is a resource, which only activities can use"

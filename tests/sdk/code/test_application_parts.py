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

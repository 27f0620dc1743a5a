from tests.support.projects import inspected

PROJECT = """
from pydantic import BaseModel
class Item(BaseModel):
    cents: int
class Total(BaseModel):
    sum: int = 0
add = outlast.Channel("add", Item, reply=list[Total])
unused = outlast.Channel("unused", bytes)
@outlast.workflow
async def flow():
    async for message in outlast.inbox(add):
        message.reply([])
"""


def test_a_channels_name_and_types_count_where_the_workflow_uses_it(tmp_path):
    def hash_with(old, new):
        return inspected(tmp_path / new.encode().hex(), PROJECT.replace(old, new)).hash

    original = hash_with("bytes", "bytes")
    assert hash_with("bytes", "float") == original
    edits = [('"add"', '"put"'), ("cents: int", "cents: str"), ("int = 0", "int = 1")]
    assert len({original, *(hash_with(*edit) for edit in edits)}) == 4

"""Values of the standard library whose JSON leaves something out."""

import collections
import enum

import outlast


class Size(enum.Enum):
    A4 = (210, 297)
    A5 = (148, 210)


async def test_a_bounded_deque_and_an_enum_of_tuples_arrive_as_sent(platform):
    @outlast.activity
    async def see(last: collections.deque[int], sizes: list[Size]) -> str:
        return f"{last} {sizes[0].name}"

    @outlast.workflow
    async def send() -> str:
        return await see(collections.deque([1, 2], maxlen=2), [Size.A5])

    assert await platform.run(send) == "deque([1, 2], maxlen=2) A5"

"""Values of the standard library whose JSON leaves something out."""

import collections
import dataclasses
import enum

import outlast
from outlast._values.exact import log_loss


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


@dataclasses.dataclass
class Basket:
    stock: collections.defaultdict[str, int]


async def test_a_lost_default_or_attribute_is_logged_with_its_path(platform, caplog):
    @outlast.activity
    async def fill(lossy: bool) -> list[Basket]:
        basket = Basket(collections.defaultdict((lambda: 100) if lossy else int, a=1))
        if lossy:
            basket.discount = 5
        return [basket]

    @outlast.workflow
    async def shop(lossy: bool) -> int:
        return (await fill(lossy))[0].stock["a"]

    def logged():
        return sorted(
            each.getMessage().split(":")[0] for each in caplog.records if each.name == "outlast.values"
        )

    log_loss.cache_clear()
    assert (await platform.run(shop, False), logged()) == (1, [])
    assert await platform.run(shop, True) == 1
    assert logged() == ["result[0].discount", "result[0].stock"]

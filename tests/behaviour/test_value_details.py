"""Values of the standard library whose JSON leaves something out."""

import collections
import dataclasses
import enum
from datetime import datetime, timedelta, timezone, tzinfo

from dateutil import tz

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


class Summer(tzinfo):
    def utcoffset(self, moment):
        return moment and timedelta(hours=2 if 3 < moment.month < 11 else 1)


async def test_a_zone_of_another_library_is_kept_or_its_loss_is_logged(platform, caplog):
    zones = [tz.gettz("America/New_York"), timezone(timedelta(hours=2), "SAST"), tz.tzoffset("BRT", -10800)]

    @outlast.activity
    async def meetings() -> list[datetime]:
        return [datetime(2020, 3, 1, 9, tzinfo=zone) for zone in (*zones, Summer())]

    @outlast.workflow
    async def postpone() -> list[str]:
        return [f"{at + timedelta(days=60):%H %z %Z}" for at in await meetings()]

    log_loss.cache_clear()
    assert await platform.run(postpone) == [
        "09 -0400 EDT",
        "09 +0200 SAST",
        "09 -0300 BRT",
        "09 +0100 +01:00",
    ]
    (loss,) = [each.getMessage() for each in caplog.records if each.name == "outlast.values"]
    assert loss.startswith("result[3]: this time loses its zone")


@dataclasses.dataclass
class Cursor:
    page: int


async def test_progress_that_loses_its_class_is_logged(platform, caplog):
    @outlast.activity(retry=outlast.Retry(initial=0))
    async def resume() -> str:
        if progress := outlast.activity_info().progress:
            return repr(progress)
        outlast.heartbeat({"at": Cursor(3), "seen": (timedelta(1),)})
        raise OSError

    @outlast.workflow
    async def read() -> str:
        return await resume()

    log_loss.cache_clear()
    assert await platform.run(read) == repr({"at": {"page": 3}, "seen": (timedelta(1),)})
    (loss,) = [each.getMessage() for each in caplog.records if each.name == "outlast.values"]
    assert loss.startswith("progress.at: a Cursor comes back as its JSON data")

import asyncio
import sys

import loguru
import structlog

import outlast


def drop_replayed(logger, method, event):
    if outlast.replaying():
        raise structlog.DropEvent
    return event


structlog.configure(
    processors=[drop_replayed, structlog.contextvars.merge_contextvars, structlog.processors.JSONRenderer()]
)
loguru.logger.remove()
loguru.logger.add(sys.stdout, format="loguru {message} {extra}", filter=lambda _: not outlast.replaying())


def say(event: str) -> None:
    structlog.get_logger().info(event)
    loguru.logger.info(event)


@outlast.activity(max_concurrent=1)
def send(customer: str) -> None:
    say("unbound")  # The thread's last attempt left a customer bound.
    structlog.contextvars.bind_contextvars(customer=customer)


@outlast.activity
async def send_async(customer: str) -> None:
    structlog.contextvars.bind_contextvars(customer=customer)
    with loguru.logger.contextualize(customer=customer):
        await asyncio.to_thread(say, "bound")


@outlast.workflow
async def remind() -> None:
    say("began")
    await asyncio.gather(send("a"), send("b"), send_async("c"), send_async("d"))
    await outlast.signal("go")
    say("ended")

"""Resources and hooks, as activities meet them."""

import asyncio
import contextvars
import threading

import outlast

tenant = contextvars.ContextVar("tenant")


async def test_activities_share_resources_and_run_inside_hooks(platform):
    log = []

    @outlast.resource
    async def pool():
        log.append("pool")
        yield f"pool of {settings.get()}", asyncio.get_running_loop()

    @outlast.resource
    def settings():
        log.append("settings")
        yield "dsn"

    @outlast.around_attempt
    def scoped(attempt):
        tenant.set((attempt.activity, threading.get_ident()))
        try:
            yield
        except KeyError as error:
            raise outlast.RetryAfter("1h") from error

    @outlast.activity
    def in_thread() -> str:
        assert tenant.get() == ("in_thread", threading.get_ident()) and not outlast.in_workflow()
        return {2: pool.get()[0]}[outlast.activity_info().attempt]

    @outlast.activity
    async def on_loop() -> bool:
        return pool.get()[1] is asyncio.get_running_loop() and tenant.get()[0] == "on_loop"

    @outlast.workflow
    async def flow() -> tuple[bool, str, int]:
        began = outlast.now()
        return await on_loop(), await in_thread(), (outlast.now() - began).seconds // 3600

    assert await platform.run(flow) == (True, "pool of dsn", 1)
    assert log == ["settings", "pool"]

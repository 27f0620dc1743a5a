import asyncio

import httpx

import outlast

RETRY = outlast.Retry(max_attempts=2, initial=0.01)
shared = httpx.AsyncClient(trust_env=False, timeout=None)


@outlast.activity(retry=RETRY)
async def get(url: str) -> str:
    headers = {"Idempotency-Key": outlast.activity_info().idempotency_key}
    return (await shared.get(url, headers=headers)).raise_for_status().text


@outlast.activity(retry=RETRY)
def get_blocking(url: str) -> str:
    return httpx.get(url, trust_env=False, timeout=None).raise_for_status().text


@outlast.workflow
async def fetch(base: str) -> list[str]:
    calls = [
        get(f"{base}/flaky"),
        get_blocking(f"{base}/missing"),
        get.options(timeout=0.2)(f"{base}/hangs"),
    ]
    first = await asyncio.gather(*calls, return_exceptions=True)
    later = [await get(f"{base}/fine"), await get_blocking(f"{base}/fine")]
    return [getattr(each, "type", each) for each in first + later]

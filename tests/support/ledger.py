"""Activities whose effects are written down, and which fail while their subject is broken."""

import outlast

done = []
keys = {}
broken = set()


def reset(*broken_subjects):
    done.clear()
    keys.clear()
    broken.clear()
    broken.update(broken_subjects)


def _take_effect(subject):
    keys.setdefault(subject, set()).add(outlast.activity_info().idempotency_key)
    if subject in broken:
        raise ConnectionError(f"{subject} is down")
    done.append(subject)
    return subject


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def do(subject: str, detail: str = "") -> str:
    return _take_effect(subject)


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def look_up(subject: str) -> str:
    return _take_effect(subject)


@outlast.activity(at_most_once=True)
async def pay(subject: str) -> str:
    return _take_effect(subject)


@outlast.activity(retry=outlast.Retry(max_attempts=None, initial="1h", max_delay="1h"))
async def insist(subject: str) -> str:
    return _take_effect(subject)

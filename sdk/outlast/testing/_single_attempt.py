"""One attempt at one activity, with no workflow of the test's own."""

from typing import Any

from outlast._definitions.retry_policy import Retry
from outlast._model import events as e
from outlast._model.errors import ActivityError
from outlast._values.hints import Payload
from outlast._workflow.decorators import Activity, Workflow
from outlast.testing._virtual import VERSION, VirtualPlatform


async def attempt_alone(
    platform: VirtualPlatform, activity: Activity[..., Any], metadata: e.Json, /, *args: Any, **kwargs: Any
) -> Any:
    """Gives its result, or raises the very exception that left it."""
    __tracebackhide__ = True
    results: list[Any] = []
    errors: list[BaseException] = []

    async def alone() -> None:
        try:
            results.append(await activity.options(retry=Retry(max_attempts=1))(*args, **kwargs))
        except (ActivityError, TypeError, ValueError) as error:  # The last two are about the arguments.
            errors.append(error)

    id = f"{activity.name}-{len(platform.attempts.calls) + 1}"
    run = platform.start(Workflow(alone), Payload(e.NULL), id, VERSION, metadata=metadata)
    raised = platform.attempts.raised.setdefault(run, [])
    try:
        await platform.settle()
        while not run.ending and (moment := platform.next_moment()) is not None:  # Its stub takes time.
            await platform.next_moment_by(moment)
    finally:
        del platform.attempts.raised[run]
        platform.attempts.stop_all(run)
        platform.forget(run)
    for error, traceback in raised:
        raise BaseException.with_traceback(error, traceback)
    if errors:
        raise errors[0]
    return results[0]

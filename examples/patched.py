"""A workflow that gained a step while runs were open.

Runs that are pinned to their version need no patch. This one lets them move to the new code: a run that
is past the `if` goes on without the step, and every other run takes it.
"""

import ledger

import outlast


@outlast.activity
def create_account(email: str) -> None:
    ledger.record("created account", email=email)


@outlast.activity
def grant_trial(email: str) -> None:
    ledger.record("granted trial", email=email)


@outlast.activity
def send_tips(email: str) -> None:
    ledger.record("sent tips", email=email)


@outlast.workflow
async def onboarding(email: str) -> None:
    await create_account(email)
    await outlast.signal("confirmed")
    if outlast.patched("trial"):
        await grant_trial(email)
    await outlast.sleep("7d")
    await send_tips(email)

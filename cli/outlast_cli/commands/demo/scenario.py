"""The demo's steps, each done as a user would do it, and the checks of their outcome."""

import asyncio
import json
import os
import signal
from collections import Counter
from collections.abc import Awaitable, Callable
from pathlib import Path

from outlast import Client
from outlast_cli.commands.demo.state import Check, DemoState, VersionState
from outlast_cli.local.applier import LocalApplier

WORKFLOW = "checkout"

_OLD_ORDERS = [f"order-{number}" for number in range(1, 31)]
_NEW_ORDERS = [f"order-{number}" for number in range(31, 51)]
_INTERRUPTED, _LAST = _OLD_ORDERS[:20], _OLD_ORDERS[20:]


class Scenario:
    def __init__(
        self, state: DemoState, client: Client, applier: LocalApplier, source: Path, ledger: Path
    ) -> None:
        self._state = state
        self._client = client
        self._applier = applier
        self._source = source
        self._ledger = ledger
        self._labels: dict[str, str] = {}
        self.steps: list[tuple[str, Callable[[], Awaitable[None]]]] = [
            ("Deploy checkout: charge the card, wait for approval, ship by post", self._deploy),
            (f"Start {len(_OLD_ORDERS)} orders. Each is charged, and waits", self._start_old),
            ("Edit the workflow to ship by drone, and save, while they wait", self._edit),
            (f"Start and approve {len(_NEW_ORDERS)} more. New runs take the new code", self._run_new),
            ("The old version is idle, so it parks: no process is left", self._park),
            (f"Approve {len(_INTERRUPTED)} old orders. The old version wakes", self._wake),
            ("kill -9 its worker in the middle of shipping. Another takes over", self._kill),
            (f"Approve the last {len(_LAST)}. The old version drains, and retires", self._drain),
        ]

    def checks(self) -> list[Check]:
        charges = Counter(self._ledger.read_text().split())
        orders = _OLD_ORDERS + _NEW_ORDERS
        old = self._version("v1")
        return [
            Check("old orders finished on v1, by post", self._shipped("v1", "post"), len(_OLD_ORDERS)),
            Check("new orders finished on v2, by drone", self._shipped("v2", "drone"), len(_NEW_ORDERS)),
            Check("cards were charged exactly once", sum(charges[o] == 1 for o in orders), len(orders)),
            Check(
                "old version retired, its worker gone", int(old.status.phase == "Retired" and not old.pids), 1
            ),
        ]

    async def refresh(self) -> None:
        runs = [run async for run in self._client.runs(workflow=WORKFLOW)][::-1]
        workflow = self._applier.state.workflows.get(WORKFLOW)
        for hash, record in workflow.records.items() if workflow else ():
            label = self._labels.setdefault(hash, f"v{len(self._labels) + 1}")
            its_runs = [run for run in runs if run.version == hash]
            pids = self._applier.pids(WORKFLOW, hash)
            self._state.versions[label] = VersionState(label, hash, record.status, pids, its_runs)

    async def _deploy(self) -> None:
        await self._until("v1", lambda v1: v1.status.phase == "Current")

    async def _start_old(self) -> None:
        await self._client.start_many(WORKFLOW, _OLD_ORDERS, _OLD_ORDERS)
        await self._until("v1", lambda v1: v1.count("waiting") == len(_OLD_ORDERS))

    async def _edit(self) -> None:
        self._source.write_text(self._source.read_text().replace('"post"', '"drone"'))
        await self._until("v2", lambda v2: v2.status.phase == "Current")

    async def _run_new(self) -> None:
        await self._client.start_many(WORKFLOW, _NEW_ORDERS, _NEW_ORDERS)
        await self._approve(_NEW_ORDERS)
        await self._until("v2", lambda v2: v2.count("completed") == len(_NEW_ORDERS))

    async def _park(self) -> None:
        await self._until("v1", lambda v1: v1.status.parked)

    async def _wake(self) -> None:
        await self._approve(_INTERRUPTED)
        await self._until("v1", lambda v1: bool(v1.pids) and v1.count("running") > 0)

    async def _kill(self) -> None:
        for pid in self._version("v1").pids:
            os.kill(pid, signal.SIGKILL)
        await self._until("v1", lambda v1: v1.count("completed") == len(_INTERRUPTED))

    async def _drain(self) -> None:
        await self._approve(_LAST)
        await self._until("v1", lambda v1: v1.status.phase == "Retired" and v1.count("running") == 0)

    async def _approve(self, orders: list[str]) -> None:
        await asyncio.gather(*(self._client.handle(order).signal("approval", True) for order in orders))

    async def _until(self, label: str, reached: Callable[[VersionState], bool]) -> None:
        while True:
            await self.refresh()
            if label in self._state.versions and reached(self._version(label)):
                return
            await asyncio.sleep(0.1)

    def _version(self, label: str) -> VersionState:
        return self._state.versions[label]

    def _shipped(self, label: str, carrier: str) -> int:
        runs = self._version(label).runs
        return sum(json.loads(bytes(run.result)) == f"{run.id} shipped by {carrier}" for run in runs)

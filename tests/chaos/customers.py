"""Callers of the gateways. Each starts a run, signals it and waits, repeating any call that fails."""

import asyncio
import dataclasses
import random
import time
from collections import Counter, defaultdict

import aiohttp

from tests.chaos.flows import DRAIN_SECONDS, Plan

IN_FLIGHT = 400
PAST_THE_LINGER = 2.5
MOST_EXTRAS = 12


def plan_for(seed, number):
    chance = random.Random(f"{seed}:{number}")

    def sometimes(share):
        return chance.random() < share

    return Plan(
        number,
        work=chance.uniform(0, 0.4) * sometimes(0.5),
        nap=chance.uniform(0.1, 3) * sometimes(0.15),
        signals=3 * sometimes(0.15),
        flaky=sometimes(0.1),
        pays=sometimes(0.3),
        has_child=sometimes(0.15),
        continues=sometimes(0.1),
        strays=sometimes(0.4),
        drains=sometimes(0.05),
    )


class Customers:
    def __init__(self, seed, gateways, every_plan):
        self.queue = asyncio.Queue()
        self.acknowledged = {}
        """The plan of each run whose start was acknowledged."""
        self.signalled = defaultdict(Counter)
        """By run id and signal name, how many signals were acknowledged."""
        self.results = {}
        self.statuses = Counter()
        self.busy_since = {}
        """By the id of each run that a caller still needs, a time before which that run did not end."""
        self._seed, self._gateways, self._every_plan = seed, gateways, every_plan
        self._chance = random.Random(seed)

    async def serve(self):
        connector, timeout = aiohttp.TCPConnector(limit=0), aiohttp.ClientTimeout(total=60)
        async with (
            aiohttp.ClientSession(connector=connector, timeout=timeout) as self._http,
            asyncio.TaskGroup() as customers,
        ):
            for _ in range(IN_FLIGHT):
                customers.create_task(self._keep_ordering())

    async def _keep_ordering(self):
        while True:
            number = await self.queue.get()
            id = f"order-{number}"
            self.busy_since[id] = time.monotonic()
            plan = dataclasses.replace(plan_for(self._seed, number), **self._every_plan)
            await self._order(id, plan)
            del self.busy_since[id]

    async def _order(self, id, plan):
        request = {"workflow": "order", "id": id, "input": dataclasses.asdict(plan)}
        run = await self._call("POST", "/runs", request)
        self.acknowledged[id] = plan
        has_strays = plan.strays and plan.signals
        if has_strays:
            await self._signal(id, "next", -1)
            await self._signal(id, "nxet", 0)
        for n in range(plan.signals):
            if n == 2 and plan.number % 2:  # By now the run has left its worker's memory.
                await asyncio.sleep(plan.nap + PAST_THE_LINGER)
            await self._signal(id, "next", n)
        if has_strays:
            await self._signal(id, "next", plan.signals)
        for n in range(MOST_EXTRAS * plan.drains):
            await asyncio.sleep(self._chance.uniform(0, 1.5 * DRAIN_SECONDS))
            if not await self._signal(id, "extra", n):
                break
        while run is not None and run["ended_at"] is None:
            run = await self._call("GET", f"/runs/{id}?wait=20")
        self.results[id] = run and run["result"]

    async def _signal(self, id, name, n):
        sent_at = time.monotonic()
        if not await self._call("POST", f"/runs/{id}/signals/{name}", n, {"Idempotency-Key": str(n)}):
            return False
        self.signalled[id][name] += 1
        self.busy_since[id] = sent_at
        return True

    async def _call(self, method, path, body=None, headers=None):
        """None if it is refused for good."""
        pause = 0.2
        while True:
            url = self._chance.choice(self._gateways).url + path
            try:
                async with self._http.request(method, url, json=body, headers=headers) as reply:
                    answer = await reply.json()
                self.statuses[reply.status] += 1
                if reply.status < 500:
                    return answer if reply.ok else None
            except (aiohttp.ClientError, TimeoutError):
                pass
            await asyncio.sleep(self._chance.uniform(0.5, 1) * pause)
            pause = min(2 * pause, 3)

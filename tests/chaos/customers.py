"""Callers of the gateways. Each starts a run, talks to it and waits, repeating any call that fails."""

import asyncio
import contextlib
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
        requests=2 * sometimes(0.08),
    )


class Customers:
    def __init__(self, seed, gateways, every_plan):
        self.queue = asyncio.Queue()
        self.acknowledged = {}
        """The plan of each run whose start was acknowledged."""
        self.signalled = defaultdict(Counter)
        """By run id and signal name, how many signals were acknowledged."""
        self.answers = defaultdict(list)
        """By run id: (number, what its caller was told) for each call. None stands for no answer."""
        self.lost_starts = 0
        """How many acknowledged starts turned out to be gone."""
        self.extra = 0
        """How many orders were placed besides those in the queue."""
        self.results = {}
        self.statuses = Counter()
        self.busy_since = {}
        """By the id of each run that a caller still needs, a time before which that run did not end."""
        self._seed, self._gateways, self._every_plan = seed, gateways, every_plan
        self._chance = random.Random(seed)
        self._orders = {}
        """By run id: the plan, and the task that makes its calls."""
        self._created_at, self._sent = {}, set()
        self._open = asyncio.Event()
        self._open.set()

    async def serve(self):
        connector, timeout = aiohttp.TCPConnector(limit=0), aiohttp.ClientTimeout(total=60)
        async with (
            aiohttp.ClientSession(connector=connector, timeout=timeout) as self._http,
            asyncio.TaskGroup() as self._tasks,
        ):
            for _ in range(IN_FLIGHT):
                self._tasks.create_task(self._keep_ordering())

    async def _keep_ordering(self):
        while True:
            number = await self.queue.get()
            plan = dataclasses.replace(plan_for(self._seed, number), **self._every_plan)
            await self._open.wait()
            await asyncio.wait([self._place(f"order-{number}", plan)])

    def order(self, name, **plan):
        """One more order. Its task ends with its run."""
        self.extra += 1
        return self._place(f"{name}-{self.extra}", Plan(self.extra, **plan))

    @contextlib.asynccontextmanager
    async def repeating_all(self):
        """Makes no call during the block. Then places every order again, as callers must after a restore."""
        self._open.clear()
        tasks = [task for _, task in self._orders.values()]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        yield
        self.results.clear()
        self.answers.clear()
        for id, (plan, _) in list(self._orders.items()):
            self._place(id, plan)
        self._open.set()

    def _place(self, id, plan):
        self.busy_since[id] = time.monotonic()
        self._orders[id] = plan, self._tasks.create_task(self._order(id, plan))
        return self._orders[id][1]

    async def _order(self, id, plan):
        request = {"workflow": "order", "id": id, "input": dataclasses.asdict(plan)}
        run = await self._call("POST", "/runs", request)
        self.acknowledged[id] = plan
        self.lost_starts += self._created_at.setdefault(id, run["created_at"]) != run["created_at"]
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
        if plan.requests:  # Each is repeated, the first ones after the run has ended.
            for n in 2 * [*range(plan.requests + 1)]:
                answer = await self._request(id, n)
                self.answers[id].append((n, answer))
        for n in range(MOST_EXTRAS * plan.drains):
            await asyncio.sleep(self._chance.uniform(0, 1.5 * DRAIN_SECONDS))
            if not await self._signal(id, "extra", n):
                break
        while run is not None and run["ended_at"] is None:
            run = await self._call("GET", f"/runs/{id}?wait=20")
        self.results[id] = run and run["result"]
        del self.busy_since[id]

    async def _signal(self, id, name, n):
        sent_at = time.monotonic()
        if not await self._call("POST", f"/runs/{id}/signals/{name}", n, {"Idempotency-Key": str(n)}):
            return False
        self.signalled[id][name] += (id, name, n) not in self._sent
        self._sent.add((id, name, n))
        self.busy_since[id] = sent_at
        return True

    async def _request(self, id, n):
        path, key = f"/runs/{id}/requests/ask", {"Idempotency-Key": str(n)}
        answer = await self._call("POST", f"{path}?wait={n}", {"payload": n}, key)
        while answer and "ticket" in answer:
            answer = await self._call("GET", f"{path}/{answer['ticket']}?wait=20")
        return answer and answer["result"]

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

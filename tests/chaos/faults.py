"""The faults to inject. Each method returns once its fault is over."""

import asyncio
import signal
import time
from collections import Counter

from tests.chaos.fleet import LEASE

PAST_THE_LEASE = LEASE + 1.5
KINDS = (
    "kill_worker",
    "freeze_worker",
    "kill_gateway",
    "freeze_gateway",
    "restart_postgres",
    "crash_postgres",
    "fail_over",
    "cut_connections",
    "black_hole",
    "lose_replies",
    "fill_disk",
    "skew_clocks",
)


class Faults:
    def __init__(self, chance, fleet, database):
        self.counts = Counter()
        self.kills = []
        """(pid, time) of each worker that was killed."""
        self.thaws = []
        """(pid, time) of each worker that was let go on."""
        self.lost_commit_replies = 0
        self._chance, self._fleet, self._database = chance, fleet, database

    async def inject(self, kind, busy_pid):
        """A fault of a worker hits the one that was just seen at work."""
        workers = self._fleet.workers
        self._worker = next((worker for worker in workers if worker.process.pid == busy_pid), workers[-1])
        self._gateway = self._chance.choice(self._fleet.gateways)
        await getattr(self, kind)()
        self.counts[kind] += 1

    async def kill_worker(self):
        self._worker.process.kill()
        self.kills.append((self._worker.process.pid, time.monotonic()))
        await asyncio.sleep(PAST_THE_LEASE)

    async def freeze_worker(self):
        process = self._worker.process
        await _freeze(process, PAST_THE_LEASE)
        self.thaws.append((process.pid, time.monotonic()))

    async def kill_gateway(self):
        self._gateway.process.kill()

    async def freeze_gateway(self):
        await _freeze(self._gateway.process, 1.5)

    async def restart_postgres(self):
        await self._database.restart()
        await self._fleet.redirect(self._database.url)

    async def crash_postgres(self):
        self._database.crash()
        await self.restart_postgres()

    async def fail_over(self):
        await self._database.fail_over(self._fleet.redirect)

    async def cut_connections(self):
        for _ in range(5):
            for link in self._fleet.links:
                await link.cut()
            await asyncio.sleep(self._chance.uniform(0.05, 0.3))

    async def black_hole(self):
        links = (self._worker.link, self._gateway.link)
        for link in links:
            link.black_hole = True
        await asyncio.sleep(PAST_THE_LEASE)
        for link in links:
            link.black_hole = False
            await link.cut()  # The relay has dropped bytes, which TCP never would.

    async def lose_replies(self):
        links = [worker.link for worker in self._fleet.workers]
        before = sum(link.lost_replies for link in links)
        for _ in range(6):
            for link in links:
                link.lose_next_reply(b"committed")
            self._gateway.link.lose_next_reply(self._chance.choice([b"created", b"accepted"]))
            await asyncio.sleep(0.25)
        self.lost_commit_replies += sum(link.lost_replies for link in links) - before

    async def fill_disk(self):
        await self._database.fill_disk(2)
        await self._fleet.redirect(self._database.url)

    async def skew_clocks(self):
        """Skews the clocks, and never sets them right again."""
        for worker in self._fleet.workers:
            worker.skew_clock(self._chance.choice([-1, 1]) * self._chance.randint(600, 86_400))
        await asyncio.sleep(1.5)


async def _freeze(process, seconds):
    process.send_signal(signal.SIGSTOP)
    try:
        await asyncio.sleep(seconds)
    finally:
        process.send_signal(signal.SIGCONT)

"""The faults to inject. Each method returns once its fault is over."""

import asyncio
import signal
import time
from collections import Counter

import asyncpg

from tests.chaos.fleet import LEASE, ROLE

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
    "kill_from_within",
    "block_loop",
    "lock_runs",
    "rotate_password",
    "time_out_statements",
)
HARMLESS = {"block_loop", "lock_runs", "rotate_password", "time_out_statements"}
"""These may cost time, and nothing else. `fail_over_lagging` loses commits, so it has a round of its own."""


class Faults:
    def __init__(self, chance, fleet, database, customers):
        self.counts = Counter()
        self.kills = []
        """(pid, time) of each worker that was killed."""
        self.thaws = []
        """(pid, time) of each worker that was let go on."""
        self.harmless = []
        """(kind, start, end) of each fault that may not make an activity run again."""
        self.lags = []
        """(start, end) of each period whose commits may be lost."""
        self.lost_commit_replies = self.refused_passwords = self.timed_out_statements = 0
        self._customers = customers
        self._chance, self._fleet, self._database = chance, fleet, database

    async def inject(self, kind, busy_pid):
        """A fault of a worker hits the one that was just seen at work."""
        workers = self._fleet.workers
        self._worker = next((worker for worker in workers if worker.process.pid == busy_pid), workers[-1])
        self._gateway = self._chance.choice(self._fleet.gateways)
        start = time.monotonic()
        await getattr(self, kind)()
        if kind in HARMLESS:
            self.harmless.append((kind, start, time.monotonic()))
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

    async def fail_over_lagging(self):
        start = time.monotonic()
        standby = await self._database.lagging_standby()
        await self._outcome_of(self._customers.order("unreplicated"))
        async with self._customers.repeating_all():
            await self._database.promote(standby, self._fleet.redirect)
        self.lags.append((start, time.monotonic()))

    async def kill_from_within(self):
        await self._outcome_of(self._customers.order("killer", kills=2))

    async def block_loop(self):
        await self._outcome_of(self._customers.order("blocker", blocks_for=2 * PAST_THE_LEASE))

    async def lock_runs(self):
        """As a caller's open transaction would, for every parent and a tenth of the other runs."""
        bystander = self._customers.order("bystander", work=PAST_THE_LEASE)
        connection = await asyncpg.connect(self._database.url)
        try:
            await connection.execute(
                """begin; select from outlast.open_runs
                where key % 10 = 0 or key in (select parent from outlast.runs) for update skip locked"""
            )
            await asyncio.sleep(PAST_THE_LEASE)
        finally:
            connection.terminate()
        await self._outcome_of(bystander)

    async def rotate_password(self):
        """The file gets the new password only after more than a lease."""
        password, refusal = f"password-{self.counts.total()}", "password authentication failed"
        before = self._database.count_in_log(refusal)
        await self._database.fetch(f"alter role {ROLE} password '{password}'")
        await self._fleet.reconnect()
        await asyncio.sleep(PAST_THE_LEASE)
        self._fleet.set_password(password)
        self.refused_passwords += self._database.count_in_log(refusal) - before
        await self._outcome_of(self._customers.order("bystander"))

    async def time_out_statements(self):
        """Starting the child of a run named `slow` takes longer than the timeout."""
        before = self._database.count_in_log("due to statement timeout")
        await self._database.fetch(f"alter role {ROLE} set statement_timeout = '1s'")
        await self._fleet.reconnect()
        await self._outcome_of(self._customers.order("slow", has_child=True))
        self.timed_out_statements += self._database.count_in_log("due to statement timeout") - before
        await self._database.fetch(f"alter role {ROLE} reset statement_timeout")
        await self._fleet.reconnect()

    async def _outcome_of(self, order):
        """The checker reports a run that does not end."""
        await asyncio.wait([order], timeout=90)

    async def cut_connections(self):
        for _ in range(5):
            await self._fleet.reconnect()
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

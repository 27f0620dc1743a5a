"""One seeded round: load, faults, deploys, moves and retention at once, and then the checker.

The seed fixes every run's plan and the order of faults. Timing is the machine's.
"""

import asyncio
import contextlib
import itertools
import random
import statistics
import time
from collections import defaultdict
from dataclasses import dataclass

from outlast._model.refusals import UnavailableError, UnknownWorkflowError
from outlast_store import Store, migrate
from outlast_worker.backoff import with_backoff
from tests.chaos.checker import Evidence, check, last_entry, read_ledger
from tests.chaos.customers import Customers
from tests.chaos.database import Database
from tests.chaos.faults import Faults
from tests.chaos.fleet import Fleet
from tests.support.storage import eventually

FAULTS_PER_DEPLOY = 5
LEDGER_LINE = 90
STALL_SECONDS = 90

# The checker's own record of which version each run is pinned to. Retention does not know of it.
WATCH_PINS = (
    "create table public.repins (id text, at timestamptz, old integer, new integer)",
    """create function note_repin() returns trigger language plpgsql as $$ begin
        insert into public.repins values (new.id, clock_timestamp(), old.version, new.version);
        return null;
    end $$""",
    """create trigger note_repin after update of version on outlast.runs
       for each row when (old.version <> new.version) execute function note_repin()""",
)
SLOW_CHILDREN = (
    """create function dawdle() returns trigger language plpgsql as $$ begin
        perform pg_sleep(1.5);
        return new;
    end $$""",
    """create trigger dawdle before insert on outlast.runs
       for each row when (new.parent is not null and new.id like 'slow-%') execute function dawdle()""",
)
REPINS = """
    select id, extract(epoch from at)::float8, o.hash, n.hash
    from public.repins
    join outlast.versions o on o.key = old join outlast.versions n on n.key = new order by at
"""


@dataclass
class Report:
    violations: dict
    stats: dict
    evidence: Evidence

    def __str__(self):
        lines = [f"{name}: {value}" for name, value in self.stats.items()]
        for rule, cases in self.violations.items():
            lines += [
                f"BROKEN: {rule}, in {len(cases)} cases",
                *(f"    {case}" for case in sorted(cases)[:5]),
            ]
        return "\n".join(lines)


class Round:
    """`mutations` are (function, text, replacement): changes to the SQL that the checker should catch.

    `every_plan` sets fields of all runs' plans, which are otherwise drawn from the seed.
    The round is over when every run has ended, or none has for `stall_seconds`.
    """

    def __init__(
        self, folder, seed, runs, kinds, *, stall_seconds=STALL_SECONDS, mutations=(), every_plan=()
    ):
        self._folder, self._seed, self._runs, self._kinds = folder, seed, runs, kinds
        self._stall_seconds, self._mutations, self._every_plan = stall_seconds, mutations, dict(every_plan)
        self._deploy_due = asyncio.Event()
        self._chance = random.Random(seed)
        self._releases = {}
        self._current = 0

    async def play(self):
        began = time.monotonic()
        (self._folder / "ledger").touch()
        async with contextlib.AsyncExitStack() as stack:
            self._database = database = stack.enter_context(Database(self._folder / "disk"))
            await self._prepare_schema()
            self._fleet = fleet = await stack.enter_async_context(Fleet(self._folder, database))
            self._store = await stack.enter_async_context(Store(fleet.own_link.url))
            self._export = stack.enter_context((self._folder / "export.jsonl").open("ab"))
            self._customers = Customers(self._seed, fleet.gateways, self._every_plan)
            self._faults = Faults(self._chance, fleet, database, self._customers)
            async with asyncio.TaskGroup() as tasks:
                background = [tasks.create_task(fleet.keep_alive())]
                await self._deploy(0)
                await eventually(lambda: all(gateway.is_listening() for gateway in fleet.gateways), 300)
                loops = (
                    self._customers.serve,
                    self._keep_deploying,
                    self._keep_retiring,
                    self._keep_pruning,
                )
                background += [tasks.create_task(loop()) for loop in loops]
                await self._inject_faults()
                await self._settle()
                for task in background:
                    task.cancel()
            ((kept,),) = await database.fetch("select count(*) from outlast.runs")
            await with_backoff(lambda: self._store.retention.prune(0, export=self._export))
            evidence = await self._evidence()
        stats = self._stats(evidence, kept) | {"seconds": round(time.monotonic() - began)}
        return Report(check(evidence), stats, evidence)

    async def _prepare_schema(self):
        await migrate(self._database.url)
        for statement in (*WATCH_PINS, *SLOW_CHILDREN):
            await self._database.fetch(statement)
        for function, text, replacement in self._mutations:
            ((source,),) = await self._database.fetch(
                f"select pg_get_functiondef('outlast.{function}'::regproc)"
            )
            assert source.count(text) == 1, f"{function} no longer holds the text to change"
            await self._database.fetch(source.replace(text, replacement))

    async def _inject_faults(self):
        """Each fault strikes while its share of the runs is under way."""
        queue, numbers = self._customers.queue, iter(range(self._runs))
        ledger, share = self._folder / "ledger", self._runs // len(self._kinds)
        for count, kind in enumerate(self._kinds, 1):
            if count % FAULTS_PER_DEPLOY == 0:
                self._deploy_due.set()
            under_way = ledger.stat().st_size + self._chance.uniform(0.5, 1) * share * LEDGER_LINE
            for number in itertools.islice(numbers, share):
                queue.put_nowait(number)
            if not await self._progress_until(lambda size=under_way: ledger.stat().st_size > size):
                return
            await self._faults.inject(kind, last_entry(ledger).pid)
            if not await self._progress_until(queue.empty):
                return
        for number in numbers:
            queue.put_nowait(number)

    async def _settle(self):
        runs = self._runs + self._customers.extra
        await self._progress_until(lambda: len(self._customers.results) == runs, self._stall_seconds)

    async def _progress_until(self, done, stall_seconds=STALL_SECONDS):
        ended, since = None, 0
        while not done():
            if ended != (ended := len(self._customers.results)):
                since = time.monotonic()
            elif time.monotonic() - since > stall_seconds:
                return False
            await asyncio.sleep(0.05)
        return True

    async def _versions(self):
        with contextlib.suppress(UnavailableError, UnknownWorkflowError):
            return (await self._store.stats.workflow("order")).versions
        return []

    async def _deploy(self, release):
        async def ready():
            return next(
                (v.hash for v in await self._versions() if v.hash not in self._releases and v.replicas), None
            )

        for _ in range(2):
            await self._fleet.add_worker(release)
        hash = await eventually(ready, 300)
        self._releases[hash] = release
        await with_backoff(lambda: self._store.versions.set_route("order", hash))
        self._current = release

    async def _keep_deploying(self):
        """Every other deploy moves the open runs, and the rest let them drain."""
        for release in itertools.count(1):
            await self._deploy_due.wait()
            self._deploy_due.clear()
            *_, old = self._releases
            await self._deploy(release)
            if release % 2:
                await with_backoff(lambda old=old: self._store.moves.ask_all("order", old, None))

    async def _keep_retiring(self):
        while True:
            await asyncio.sleep(0.5)
            for version in await self._versions():
                if (release := self._releases.get(version.hash, self._current)) >= self._current:
                    continue
                with contextlib.suppress(UnavailableError):
                    if version.closed or await self._store.versions.retire("order", version.hash):
                        for worker in [w for w in self._fleet.workers if w.release == release]:
                            await self._fleet.remove_worker(worker)

    async def _keep_pruning(self):
        """Prunes as early as possible: a run stays only while a customer may still ask about it."""
        while "fail_over_lagging" not in self._kinds:  # After that one, customers ask about every run again.
            await asyncio.sleep(1)
            oldest = min(self._customers.busy_since.values(), default=time.monotonic())
            with contextlib.suppress(UnavailableError):
                await self._store.retention.prune(time.monotonic() - oldest + 1, export=self._export)

    async def _evidence(self):
        repins, epoch = defaultdict(list), time.time() - time.monotonic()
        for id, at, old, new in await self._database.fetch(REPINS):
            repins[id].append((at - epoch, old, new))
        customers, executions = self._customers, read_ledger(self._folder / "ledger")
        export = self._folder / "export.jsonl"
        left = await self._database.fetch("select id from outlast.runs join outlast.open_runs using (key)")
        return Evidence(
            customers.acknowledged,
            customers.signalled,
            customers.answers,
            customers.results,
            executions,
            export,
            {id: await self._store.runs.journal(id) for (id,) in left},
            self._releases,
            repins,
            self._faults.thaws,
            self._faults.harmless,
            self._faults.lags,
        )

    def _stats(self, evidence, kept):
        executions, epoch = (
            [entry for some in evidence.executions.values() for entry in some],
            time.time() - time.monotonic(),
        )
        export, logs = evidence.export.read_bytes().splitlines(), self._folder.glob("*.log")
        recoveries = sorted(self._recoveries(evidence)) or [0]
        return {
            "seed": self._seed,
            "runs": len(evidence.acknowledged) - self._customers.extra,
            "faults": self._faults.counts.total(),
            "by kind": dict(self._faults.counts),
            "commit replies lost": self._faults.lost_commit_replies,
            "passwords refused": self._faults.refused_passwords,
            "statements timed out": self._faults.timed_out_statements,
            "acknowledged starts lost": self._customers.lost_starts,
            "deploys": len(self._releases) - 1,
            "runs moved": sum(
                b'"moved_from":"' in line for line in export if b'"type":"run_continued"' not in line
            ),
            "calls that met a full disk": sum(log.read_text().count("No space left") for log in logs),
            "runs pruned under load": len(evidence.executions) - kept,
            "requests answered": sum(len({x for x in told if x[1]}) for told in evidence.answers.values()),
            "executions": len(executions),
            "executions on a skewed clock": sum(
                abs(entry.wall_time - entry.time - epoch) > 300 for entry in executions
            ),
            "HTTP statuses": dict(self._customers.statuses),
            "seconds from a kill to the next attempt, median": round(statistics.median(recoveries), 1),
            "seconds from a kill to the next attempt, longest": round(recoveries[-1], 1),
        }

    def _recoveries(self, evidence):
        """The seconds from a kill to the next attempt, for each run that the killed worker was executing."""
        kills = dict(self._faults.kills)
        for executions in evidence.executions.values():
            for cut_off, again in itertools.pairwise(executions):
                if cut_off.step == again.step and cut_off.time < kills.get(cut_off.pid, 0) < again.time:
                    yield again.time - kills[cut_off.pid]

"""Worker and gateway processes, each with its own link to Postgres and its own wall clock."""

import asyncio
import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.faulty_link import FaultyLink
from tests.support.servers import free_port

LEASE = 2
ROLE = "services"
FLOWS = Path(__file__).with_name("flows.py")


class Service:
    """Comes back whenever it dies, as a pod does."""

    def __init__(self, folder, name, database_url, arguments, environment=()):
        self.link = FaultyLink(database_url)
        self._log = folder / f"{name}.log"
        self._command = [sys.executable, "-m", "outlast_cli", *map(str, arguments)]
        self._environment = {**os.environ, "PYTHONHASHSEED": "0", **dict(environment)}

    async def start(self):
        await self.link.open()
        self.revive()
        return self

    def revive(self):
        address = self.link.url.partition("@")[2]
        url = f"postgresql://{ROLE}@{address}&password_file={self._log.with_name('password')}"
        with self._log.open("ab") as log:
            environment = {**self._environment, "OUTLAST_DATABASE_URL": url}
            self.process = subprocess.Popen(self._command, env=environment, stdout=log, stderr=log)

    async def stop(self, gently=False):
        if gently:
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                await asyncio.to_thread(self.process.wait, 10)
        self.process.kill()
        self.process.wait()
        await self.link.close()


class Worker(Service):
    def __init__(self, folder, name, database_url, release):
        self.release = release
        self._clock = folder / f"{name}.clock"
        self.skew_clock(0)
        source = folder / f"release-{release}" / "flows.py"
        if not source.exists():
            source.parent.mkdir()
            source.write_text(FLOWS.read_text().replace("RELEASE = 0", f"RELEASE = {release}"))
        environment = {
            "LEDGER": str(folder / "ledger"),
            "LD_PRELOAD": str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))),
            "FAKETIME_TIMESTAMP_FILE": str(self._clock),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "FAKETIME_DISABLE_SHM": "1",
            "NO_FAKE_STAT": "1",
        }
        arguments = ["worker", f"{source}:order", "--lease", LEASE, "--grace", 1, "--snapshot-threshold", 6]
        super().__init__(folder, name, database_url, arguments, environment)

    def skew_clock(self, seconds):
        (draft := self._clock.with_suffix(".new")).write_text(f"{seconds:+d}\n")
        draft.replace(self._clock)


class Gateway(Service):
    def __init__(self, folder, name, database_url):
        self._port = port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        super().__init__(folder, name, database_url, ["api", "--no-auth", "--port", port, "--retention", 0])

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0


class Fleet:
    def __init__(self, folder, database):
        self.workers, self.gateways = [], []
        self.own_link = FaultyLink(database.url)
        self._folder, self._database = folder, database
        self._everyone = []

    @property
    def links(self):
        return [self.own_link, *(service.link for service in self.workers + self.gateways)]

    async def __aenter__(self):
        await self._database.fetch(f"create role {ROLE} login superuser password 'first'")
        self.set_password("first")
        await self.own_link.open()
        for _ in range(2):
            await self._add(self.gateways, Gateway)
        return self

    async def __aexit__(self, *exception):
        for service in self._everyone:
            await service.stop()
        await self.own_link.close()

    def set_password(self, password):
        (draft := self._folder / "password.new").write_text(password)
        draft.replace(self._folder / "password")

    async def reconnect(self):
        for link in self.links:
            await link.cut()

    async def add_worker(self, release):
        await self._add(self.workers, Worker, release)

    async def remove_worker(self, worker):
        self.workers.remove(worker)
        await worker.stop(gently=True)

    async def redirect(self, url):
        for link in self.links:
            link.lead_to(url)

    async def keep_alive(self):
        while True:
            for service in self.workers + self.gateways:
                if service.process.poll() is not None:
                    service.revive()
            await asyncio.sleep(0.1)

    async def _add(self, services, kind, *arguments):
        name = f"{kind.__name__.lower()}-{len(self._everyone)}"
        self._everyone.append(
            service := await kind(self._folder, name, self._database.url, *arguments).start()
        )
        services.append(service)

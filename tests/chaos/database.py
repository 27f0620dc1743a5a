"""A Postgres server that can be restarted, crashed, starved of disk and replaced by its standby."""

import asyncio
import errno
import itertools
import shutil
import subprocess

import asyncpg
import psutil

from tests.support.servers import Postgres
from tests.support.storage import eventually

SETTINGS = {"max_wal_size": "128MB", "min_wal_size": "32MB", "shared_buffers": "128MB"}
DISK = "8g"


class Database:
    """Its folder is a tmpfs, mounted in the mount namespace that `run.sh` makes."""

    def __init__(self, folder):
        self._folder = folder
        self._names = (folder / f"server-{n}" for n in itertools.count())
        self._server = Postgres(next(self._names), **SETTINGS)

    @property
    def url(self):
        return self._server.url

    def __enter__(self):
        self._folder.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={DISK}", "tmpfs", self._folder], check=True)
        self._server.start()
        return self

    def __exit__(self, *exception):
        self._server.stop()
        subprocess.run(["umount", "--lazy", self._folder], check=True)

    async def fetch(self, query, url=None):
        connection = await asyncpg.connect(url or self.url)
        try:
            return await connection.fetch(query)
        finally:
            connection.terminate()

    async def restart(self):
        await asyncio.to_thread(self._server.stop)
        await asyncio.to_thread(self._server.start)

    def crash(self):
        """`kill -9` of every process of the server."""
        server = psutil.Process(int((self._server.folder / "data" / "postmaster.pid").read_text().split()[0]))
        server.suspend()
        for process in [*server.children(), server]:
            process.kill()

    async def fill_disk(self, seconds):
        used = shutil.disk_usage(self._folder).used
        self._resize(used + (64 << 20))
        with (self._folder / "ballast").open("wb", buffering=0) as ballast:
            for _ in range(round(seconds * 20)):
                try:
                    while True:
                        ballast.write(bytes(1 << 20))
                except OSError as error:
                    assert error.errno == errno.ENOSPC
                await asyncio.sleep(0.05)
        (self._folder / "ballast").unlink()
        self._resize(DISK)
        try:
            await self.fetch("select")
        except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError):  # With no room for WAL, it stops.
            await self.restart()

    async def fail_over(self, redirect):
        """Builds a synchronous standby, crashes the primary, and promotes. `redirect` gets the new URL."""
        standby = await asyncio.to_thread(self._server.copy_to, next(self._names), **SETTINGS)
        await asyncio.to_thread(standby.start)
        await self.fetch("alter system set synchronous_standby_names = '*'")
        await self.fetch("select pg_reload_conf()")
        await eventually(lambda: self.fetch("select 1 from pg_stat_replication where sync_state = 'sync'"))
        await asyncio.sleep(0.3)
        # Once this is on the standby, so is all that was acknowledged without waiting for it.
        await self.fetch("comment on schema outlast is 'replicated'")
        await self.promote(standby, redirect)

    async def lagging_standby(self):
        """It has all that was committed before this call, and nothing that is committed after it."""
        settings = {**SETTINGS, "primary_conninfo": ""}
        standby = await asyncio.to_thread(self._server.copy_to, next(self._names), **settings)
        await asyncio.to_thread(standby.start)
        return standby

    def count_in_log(self, text):
        return (self._server.folder / "postgres.log").read_text().count(text)

    async def promote(self, standby, redirect):
        self.crash()
        old, self._server = self._server, standby
        await redirect(standby.url)
        await asyncio.sleep(0.5)  # Meanwhile everyone finds a read-only server.
        await self.fetch("select pg_promote()")
        await asyncio.to_thread(old.stop)
        shutil.rmtree(old.folder)

    def _resize(self, size):
        subprocess.run(["mount", "-o", f"remount,size={size}", self._folder], check=True)

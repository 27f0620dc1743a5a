"""Postgres and PgBouncer as tests need them."""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import time
from pathlib import Path
from urllib.parse import urlsplit

from outlast_cli.postgres import EmbeddedPostgres

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")


class Postgres(EmbeddedPostgres):
    """The embedded server, or the one whose binaries are in the folder OUTLAST_TEST_POSTGRES_BIN."""

    def __init__(self, folder, **settings):
        super().__init__(folder, settings=settings)
        self._binaries = os.environ.get("OUTLAST_TEST_POSTGRES_BIN")
        if self._binaries:
            release = subprocess.check_output([self.binary("postgres"), "--version"], text=True)
            self.major = int(release.split()[2].partition(".")[0])

    def binary(self, name):
        return str(Path(self._binaries, name)) if self._binaries else super().binary(name)

    def copy_to(self, folder, as_standby=True, **settings):
        """A server, not yet started, with a base backup of this one."""
        copy = Postgres(folder, **settings)
        copy.folder.mkdir()
        shutil.copy(self.folder / "password", copy.folder)
        backup = [copy.binary("pg_basebackup"), "-d", self.url, "-D", copy.folder / "data", "-c", "fast"]
        subprocess.run([*backup, "--no-manifest", "--no-sync", *["-R"] * as_standby], check=True)
        return copy


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


async def database(sql, server_url, options=""):
    """The URL of a new database on that server."""
    name = f"test_{secrets.token_hex(4)}"
    await sql.execute(f"create database {name} template template0 {options}")
    return server_url.replace("/postgres?", f"/{name}?")


async def role(sql, server_url, options=""):
    """The name and the URL of a new role that may log in."""
    name = f"role_{secrets.token_hex(4)}"
    await sql.execute(f"create role {name} login password 'secret' {options}")
    return name, f"postgresql://{name}:secret@{server_url.partition('@')[2]}"


@contextlib.contextmanager
def pgbouncer(url, folder, pool_size):
    """The URL of the same database behind a PgBouncer in transaction mode."""
    server, port = urlsplit(url), free_port()
    (settings := folder / "pgbouncer.ini").write_text(
        f"[databases]\npooled = host={server.hostname} port={server.port} dbname={server.path[1:]} "
        f"user={server.username} password={server.password}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        f"pool_mode = transaction\ndefault_pool_size = {pool_size}\nserver_round_robin = 1\n"
    )
    with subprocess.Popen([PGBOUNCER, "-q", *(["-u", "nobody"] * (os.geteuid() == 0)), settings]) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.02)
            yield f"postgresql://anyone:unused@127.0.0.1:{port}/pooled?sslmode=disable"
        finally:
            process.kill()

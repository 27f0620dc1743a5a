"""Database URLs as hosts hand them out, against a Postgres that has TLS."""

import os
import secrets
import shutil
import subprocess
import traceback
from contextlib import suppress
from urllib.parse import quote, urlsplit

import asyncpg
import pytest

from outlast._model.refusals import UnavailableError
from outlast_store import DirectClient, Store, migrate
from outlast_store.postgres.database import Database
from outlast_store.postgres.url import SettingsError
from tests.support.servers import Postgres, free_port
from tests.support.storage import deploy

PASSWORD = "s3cret[x]#?@ '\\%"
BASE = f"ann:{quote(PASSWORD, safe='')}@localhost:{{port}}/postgres"
KEYWORDS = r"host=localhost port = {port} user=ann dbname='postgres' password='s3cret[x]#?@ \'\\%'"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its certificate is `server.crt` in its folder, signed by itself, for the name localhost."""
    if "OUTLAST_TEST_POSTGRES_BIN" not in os.environ:
        pytest.skip("the embedded Postgres has no TLS; `make compatibility` installs one that has")
    folder = tmp_path_factory.mktemp("tls")
    key, certificate = folder / "server.key", folder / "server.crt"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -addext"
    command = [
        "openssl",
        *request.split(),
        "subjectAltName=DNS:localhost",
        "-keyout",
        key,
        "-out",
        certificate,
    ]
    subprocess.run(command, check=True, capture_output=True)
    if os.geteuid() == 0:
        shutil.chown(key, "nobody")
    with Postgres(folder, fsync="off", ssl="on", ssl_cert_file=certificate, ssl_key_file=key) as postgres:
        role = f"create role ann login password $${PASSWORD}$$"
        subprocess.run([postgres.binary("psql"), "-qc", role, postgres.url], check=True)
        yield postgres


@pytest.fixture
def connect(server, monkeypatch, tmp_path):
    """Connects, and says whether the connection has TLS."""
    monkeypatch.setenv("HOME", str(tmp_path))

    async def connect(url):
        database = Database(url.format(port=server.port, folder=server.folder, closed=free_port()))
        try:
            return await database.value("select ssl from pg_stat_ssl where pid = pg_backend_pid()")
        finally:
            await database.close()

    return connect


@pytest.mark.parametrize(
    "url",
    [
        f"postgres://{BASE}?connect_timeout=10&keepalives=1&keepalives_idle=30&channel_binding=prefer",
        f"postgresql+psycopg://{BASE}?gssencmode=disable&client_encoding=LATIN1",
        f"postgresql+asyncpg://{BASE}?ssl=require&prepared_statement_cache_size=0",
        f"postgresql://{BASE}?pgbouncer=true&schema=public&connection_limit=1&supa=base-pooler.x",
        f"postgresql://{BASE}?sslmode=verify-full&sslrootcert={{folder}}/server.crt",
        f"postgresql://{BASE}?sslmode=require&channel_binding=require&sslrootcert={{folder}}/server.crt",
        f"postgresql://{BASE}?options=-c%20work_mem%3D8MB&search_path=public&",
        "postgresql://ann:s3cret[x]#?@ '\\%@localhost:{port}/postgres",
        f"postgresql://{BASE}".replace("localhost", "127.0.0.1:{closed},localhost"),
        f"jdbc:postgresql://localhost:{{port}}/postgres?user=ann&password={quote(PASSWORD)}",
        f"postgresql://localhost?port={{port}}&dbname=postgres&user=ann&password={quote(PASSWORD, safe='@')}",
        f"{KEYWORDS} sslmode=require connect_timeout=5",
        KEYWORDS.replace("host=localhost", "host=unused.invalid hostaddr=127.0.0.1"),
    ],
)
async def test_it_connects(connect, url):
    assert await connect(url) is True


@pytest.mark.parametrize(
    "query", ["sslrootcert=system", "sslmode=require&channel_binding=require", "ssl=true"]
)
async def test_the_systems_root_certificates_verify_the_server(connect, server, monkeypatch, query):
    with pytest.raises(UnavailableError, match=r"certificate was not accepted.*self.signed"):
        await connect(f"postgresql://{BASE}?{query}")
    monkeypatch.setenv("SSL_CERT_FILE", str(server.folder / "server.crt"))
    assert await connect(f"postgresql://{BASE}?{query}") is True
    with pytest.raises(UnavailableError, match=r"certificate was not accepted.*127\.0\.0\.1"):
        await connect(f"postgresql://{BASE}?{query}".replace("localhost", "127.0.0.1"))


async def test_outlasts_own_tls_variables_leave_libpqs_to_the_application(connect, server, monkeypatch):
    monkeypatch.setenv("PGSSLMODE", "disable")
    assert await connect(f"postgresql://{BASE}") is False
    monkeypatch.setenv("PGSSLROOTCERT", "/the/applications.crt")
    monkeypatch.setenv("PGSSLCERT", "/the/applications.crt")
    monkeypatch.setenv("OUTLAST_DATABASE_SSLMODE", "require")
    assert await connect(f"postgresql://{BASE}") is True

    monkeypatch.setenv("OUTLAST_DATABASE_SSLMODE", "verify-full")
    monkeypatch.setenv("OUTLAST_DATABASE_SSLROOTCERT", str(server.folder / "server.crt"))
    by_address = f"postgresql://{BASE}".replace("localhost", "127.0.0.1")
    assert await connect(f"postgresql://{BASE}") is True
    with pytest.raises(UnavailableError, match="certificate was not accepted"):
        await connect(by_address)
    assert await connect(f"{by_address}?sslmode=verify-ca") is True


@pytest.mark.parametrize(
    ("url", "fault"),
    [
        (f"mysql://{BASE}", "begins with mysql://"),
        (f"postgresql://{BASE}?sslmode=verify-full", "root certificate.*sslrootcert=system"),
        (f"postgresql://{BASE}?sslmode=verify-ca&sslrootcert=/no/such.crt", "sslrootcert.*/no/such.crt"),
        (f"postgresql://{BASE}?sslmode=verify-ca&sslrootcert={{folder}}/port", "sslrootcert"),
        (f"postgresql://{BASE}?sslmode=require&sslcert=/no/such.crt", "sslcert.*/no/such.crt"),
        (f"postgresql://{BASE}?sslmode=always", "sslmode"),
        (f"postgresql://{BASE}?sslmode=disable&channel_binding=require", "channel_binding"),
        (f"postgresql://{BASE}?gssencmode=require", "gssencmode"),
        (f"postgresql://{BASE}?require_auth=scram-sha-256", "require_auth"),
        (f"postgresql://{BASE}?connect_timeout=soon", "connect_timeout"),
        (f"postgresql://{BASE}?colour=red", "parameter colour"),
        (f"postgresql://{BASE}?password_file=/no/such", "/no/such"),
        ("postgresql://ann:s3cret@localhost:port/postgres", "port"),
        ("postgresql://ann:s3cret@localhost:99999/postgres", "port"),
        ("postgresql://ann:s3cret/x@localhost/postgres", "password"),
        ("postgresql://ann:x@s3cret/x@localhost/postgres", "password"),
        ("postgresql://ann:s3cret?x=1@localhost/postgres", "port"),
        ("host=localhost password=my s3cret", "after password"),
        ("host=localhost password='s3cret", "after host"),
        (f"DATABASE_URL=postgresql://{BASE}", "variable's name"),
        ("Host=localhost;Port={port};Password=s3cret", "with spaces"),
        ("file:/no/such", "/no/such"),
        ("s3cret", "postgresql://"),
        ("", "postgresql://"),
    ],
)
async def test_the_error_names_the_part_at_fault_and_never_the_password(connect, url, fault):
    with pytest.raises(SettingsError, match=fault) as error:
        await connect(url)
    assert "s3cret" not in "".join(traceback.format_exception(error.value))


@pytest.mark.parametrize("kept", ["url", "password"])
async def test_a_file_is_read_at_each_connect(server_url, tmp_path, kept):
    admin, role, file = await asyncpg.connect(server_url), f"r{secrets.token_hex(4)}", tmp_path / "a secret"
    address = f"127.0.0.1:{urlsplit(server_url).port}/postgres"

    async def rotate(password):
        await admin.execute(f"alter role {role} password '{password}'")
        await admin.execute(
            "select pg_terminate_backend(pid, 60000) from pg_stat_activity where usename = $1", role
        )

    def save(password):
        file.write_text(f"postgresql://{role}:{password}@{address}\n" if kept == "url" else f"{password}\n")

    url = (
        file.as_uri() if kept == "url" else f"postgresql://{role}@{address}?password_file={quote(str(file))}"
    )
    await admin.execute(f"create role {role} login password 'first'; create schema authorization {role}")
    save("first")
    await migrate(url, role)
    async with Store(url, role) as store:
        await deploy(store)
    async with DirectClient(url, schema=role) as client:
        await client.start("order", None, "before")
        await rotate("second")
        with suppress(UnavailableError):  # The client may not have noticed yet that it was disconnected.
            await client.start("order", None, "refused")
        with pytest.raises(UnavailableError, match="password authentication failed"):
            await client.start("order", None, "refused")
        file.unlink()
        with pytest.raises(UnavailableError, match="a secret"):
            await client.start("order", None, "refused")
        save("second")
        await client.start("order", None, "after")
    assert await admin.fetchval(f"select array_agg(id order by key) from {role}.runs") == ["before", "after"]
    await admin.close()

"""`outlast-slim`, as a stranger installs it."""

import asyncio
import json
import subprocess
import sys
import tomllib
from importlib.metadata import distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.install.commands import CHECKOUT, UV, run
from tests.support.gateway import gateway
from tests.support.storage import eventually

pytestmark = pytest.mark.timeout(900)

SLIM, FULL = (
    tomllib.loads((CHECKOUT / name).read_text())["project"]
    for name in ("slim/pyproject.toml", "pyproject.toml")
)
WITH_WORKER = [*SLIM["dependencies"], *SLIM["optional-dependencies"]["worker"]]
LOCKED = ("--constraint", CHECKOUT / "requirements.lock")
FLOWS = """
import datetime, decimal, pydantic, outlast

class Line(pydantic.BaseModel):
    unit_price: decimal.Decimal = pydantic.Field(alias="unitPrice", gt=0)
    tags: set[str]
    label: bytes

class Order(pydantic.BaseModel):
    lines: list[Line]

@outlast.activity
def total(order: Order) -> decimal.Decimal:
    return sum((line.unit_price for line in order.lines), decimal.Decimal())

@outlast.workflow(signals={"paid": datetime.date})
async def checkout(order: Order) -> tuple[Order, decimal.Decimal, datetime.date]:
    return order, await total(order), await outlast.signal("paid", datetime.date)
"""
CALLER = """
import asyncio, datetime, sys, outlast
from flows import Line, Order, checkout
from outlast_store import DirectClient

order = Order(lines=[Line(unitPrice="1.50", tags={"b", "a"}, label=b"\\xff")])
day = datetime.date(2030, 1, 2)

async def call(client):
    async with client:
        id = type(client).__name__
        handle = await client.signal_with_start(checkout, order, id=id, signal="paid", payload=day)
        assert await handle.result() == (order, 1.5, day)
        try:
            await client.start("checkout", {"lines": 7})
        except outlast.InvalidInputError as error:
            print(error.field)

asyncio.run(call(outlast.Client(sys.argv[1])))
asyncio.run(call(DirectClient(sys.argv[2], schema=sys.argv[3])))
with outlast.SyncClient(sys.argv[1]) as client:
    print(*sorted(run.id for run in client.runs(status="completed")))
"""
AS_ON_WINDOWS = """
import asyncio, importlib, os, pkgutil, signal, sys, uuid

for name in ("fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty", "uvloop"):
    sys.modules[name] = None
import concurrent.futures.thread
for name in "fork register_at_fork getuid geteuid killpg getpgid setsid uname sched_getaffinity".split():
    delattr(os, name)
for name in "SIGALRM SIGHUP SIGKILL SIGUSR1 alarm setitimer pthread_kill pthread_sigmask".split():
    delattr(signal, name)

import outlast, outlast.agents, outlast.testing
from flows import Order, checkout

outlast.SyncClient("http://127.0.0.1:1").close()

async def main():
    with outlast.testing.Simulation() as simulation:
        run = await simulation.start(checkout, Order(lines=[]))
        await run.signal("paid", "2030-01-02")
        print((await run.result())[2])

asyncio.run(main())
"""


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    """That of `outlast-slim` is built from its source distribution, which must therefore be whole too."""
    folder = tmp_path_factory.mktemp("wheels")
    run(*UV, "build", "--out-dir", folder, CHECKOUT / "slim", cwd=folder)
    run(*UV, "build", "--wheel", "--out-dir", folder, CHECKOUT, cwd=folder)
    return {wheel.name.partition("-")[0]: wheel for wheel in folder.glob("*.whl")}


@pytest.fixture
def app(tmp_path):
    run(*UV, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    (tmp_path / "flows.py").write_text(FLOWS)
    return tmp_path


def pip(app, command, *arguments):
    return run(sys.executable, "-m", "pip", "--python", "env", command, *arguments, cwd=app)


def uv_install(app, *arguments):
    run(*UV, "pip", "install", "--python", "env", *arguments, cwd=app)


def refusal(app, *command):
    done = subprocess.run(command, cwd=app, capture_output=True, text=True)
    assert done.returncode != 0
    return done.stderr.splitlines()[-1]


def test_it_is_the_same_release_as_the_whole():
    shared = ("version", "requires-python", "scripts", "entry-points")
    assert [SLIM[key] for key in shared] == [FULL[key] for key in shared]
    assert {Requirement(one).name for one in WITH_WORKER} < {
        Requirement(one).name for one in FULL["dependencies"]
    }


def test_from_a_git_url_it_is_small_needs_no_unix_and_names_what_it_lacks(app):
    pip(app, "install", *LOCKED, f"git+{CHECKOUT.as_uri()}#subdirectory=slim")
    size = sum(file.stat().st_size for file in (app / "env/lib").rglob("*") if file.is_file())
    print(f"outlast-slim takes {size / 1e6:.1f} MB")
    assert 10e6 < size < 40e6
    assert run("env/bin/python", "-c", AS_ON_WINDOWS, cwd=app) == "2030-01-02\n"
    assert "outlast-slim[worker]" in refusal(app, "env/bin/outlast", "worker", "flows.py")
    assert "outlast-slim[worker]" in refusal(app, "env/bin/python", "-c", "import outlast_store")


@pytest.mark.parametrize(
    "platform",
    [
        "x86_64-unknown-linux-musl",
        "aarch64-unknown-linux-musl",
        "x86_64-pc-windows-msvc",
        "aarch64-apple-darwin",
    ],
)
def test_every_library_has_a_wheel_for(tmp_path, platform):
    options = ("--python-platform", platform, "--python-version", "3.13", "--only-binary", ":all:", *LOCKED)
    pins = run(
        sys.executable,
        "-m",
        "uv",
        "pip",
        "compile",
        "--extra",
        "worker",
        *options,
        CHECKOUT / "slim/pyproject.toml",
        cwd=tmp_path,
    )
    assert ("pydantic-core==" in pins, "uvloop==" in pins) == (True, "windows" not in platform)


async def test_on_the_lowest_libraries_it_inspects_serves_and_calls(app, wheels, store, database_url, schema):
    uv_install(app, "--resolution", "lowest-direct", *WITH_WORKER, f"{wheels['outlast_slim']}[worker]")
    (packages,) = app.glob("env/lib/*/site-packages")
    installed = {
        canonicalize_name(one.name): Version(one.version) for one in distributions(path=[str(packages)])
    }
    if sys.version_info < (3, 12):  # A later Python may have no wheel of the lowest release.
        bounds = {
            one.name: Version(next(iter(one.specifier)).version) for one in map(Requirement, WITH_WORKER)
        }
        assert {name: installed[name] for name in bounds} == bounds

    # The operator's Job and Deployment run these commands. A hash does not depend on the libraries.
    inspect = ("inspect", "--json", "--", "flows.py:checkout")
    hash = json.loads(run("env/bin/outlast", *inspect, cwd=app))["hash"]
    assert hash == json.loads(run(sys.executable, "-m", "outlast_cli", *inspect, cwd=app))["hash"]
    database = (f"--database-url={database_url}", f"--database-schema={schema}")
    serve = ("env/bin/outlast", "worker", "flows.py", "--promote", f"--expect-hash={hash}", *database)
    with subprocess.Popen(serve, cwd=app) as worker:

        async def serves():
            assert worker.poll() is None
            return any(view.current for view in await store.stats.workflows())

        try:
            await eventually(serves)
            async with gateway(store, no_auth=True) as http:
                caller = ("env/bin/python", "-c", CALLER, str(http.base_url), database_url, schema)
                said = await asyncio.to_thread(run, *caller, cwd=app)
        finally:
            worker.terminate()
    assert (said, worker.returncode) == ("input.lines\ninput.lines\nClient DirectClient\n", 0)
    assert "install the whole of Outlast" in refusal(app, "env/bin/outlast", "dev", "flows.py")

    # Values are stored, and journals replayed, as on the newest libraries.
    uv_install(app, *LOCKED, "hypothesis", "pytest", "pytest-asyncio", "pytest-timeout")
    tests = (
        "tests/sdk/values/test_codec.py",
        "tests/sdk/agents/test_golden.py",
        "tests/sdk/engine/test_generated.py::test_histories_written_on_python_3_11_replay_here",
    )
    run(app / "env/bin/python", "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests, cwd=CHECKOUT)


@pytest.mark.parametrize("removed", ["outlast", "outlast_slim"])
def test_either_distribution_outlives_the_other(app, wheels, removed):
    uv_install(app, "--no-deps", *wheels.values())
    uv_install(app, *LOCKED, *WITH_WORKER)
    version = f"outlast {SLIM['version']}\n"
    assert run("env/bin/outlast", "--version", cwd=app) == version
    pip(app, "uninstall", "--yes", removed)
    (kept,) = distributions(
        name=({*wheels} - {removed}).pop(), path=list(map(str, app.glob("env/lib/*/site-packages")))
    )
    listed = [line.partition(",")[0] for line in kept.read_text("RECORD").splitlines()]
    assert [name for name in listed if not kept.locate_file(name).exists()] == ["../../../bin/outlast"]
    assert run("env/bin/python", "-m", "outlast_cli", "--version", cwd=app) == version
    assert json.loads(run("env/bin/python", "-m", "outlast_cli", "inspect", "--json", "flows.py", cwd=app))[
        "hash"
    ]


def test_the_starter_works_with_uv(app, wheels):
    uv_install(app, *LOCKED, wheels["outlast"])
    run("env/bin/outlast", "init", "my shop", cwd=app)
    folder = app / "my shop"
    assert "2 passed" in run(*UV, "run", "--python", sys.executable, "pytest", "-q", cwd=folder)
    run(*UV, "run", "outlast", "check", "flows.py", cwd=folder)
    (locked,) = (
        one for one in tomllib.loads((folder / "uv.lock").read_text())["package"] if one["name"] == "outlast"
    )
    assert (folder / locked["source"]["path"]).samefile(wheels["outlast"])

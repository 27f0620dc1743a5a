"""`outlast dev` on a project that is laid out as real ones are."""

import os
import pty
import select
import sys

import pytest

from tests.support.dev import OUTLAST, Dev
from tests.support.waiting import wait_for

FLOWS = """
    from pathlib import Path

    from dotenv import dotenv_values

    import outlast

    TOP = Path(__file__).resolve().parents[2]
    SETTINGS = dotenv_values(TOP / ".env")

    @outlast.activity(retry=outlast.Retry(max_attempts=1))
    def read(stop: bool) -> list[str]:
        found = [SETTINGS.get("CARRIER", "default"), (TOP / "data/rates.csv").read_text()]
        if stop:
            breakpoint()
        return found

    @outlast.workflow
    async def checkout(stop: bool) -> list[str]:
        return await read(stop)
"""


@pytest.fixture
def dev(tmp_path, database_url, schema):
    dev = Dev(tmp_path)
    for folder in ("src/shop", "data"):
        (tmp_path / folder).mkdir(parents=True)
    files = {"pyproject.toml": "", "src/shop/__init__.py": "", "src/shop/flows.py": FLOWS}
    for name, text in (files | {".env": "CARRIER=post", "data/rates.csv": "1,2"}).items():
        dev.save(name, text)
    yield dev
    dev.stop()


@pytest.fixture
def database(database_url, schema):
    return f"--database-url={database_url}", f"--database-schema={schema}"


def test_a_src_layout_finds_its_files_and_follows_its_env(dev, database):
    def result():
        return dev.result(dev.start_run(None, False)["id"])

    dev.start(*database, target="shop.flows")
    assert result() == ["post", "1,2"]
    dev.save(".env", "CARRIER=drone")
    dev.until(lambda: result() == ["drone", "1,2"])
    assert len(dev.workflow()["versions"]) == 1

    dev.start_run("stopped", True)
    error = dev.until(lambda: dev.run("stopped")["error"])
    assert "breakpoint() has no terminal in this worker; run `outlast dev`" in str(error)


def test_a_breakpoint_opens_pdb_in_the_terminal_of_dev(dev, database):
    ours, theirs = pty.openpty()
    heard = bytearray()

    def hears(text):
        def has_it():
            while select.select([ours], [], [], 0)[0]:
                heard.extend(os.read(ours, 4096))
            return text in heard

        wait_for(has_it, heard.decode, 90)

    # As a shell does, this gives the command the terminal as its own and as its input.
    login = f"import os, sys; os.setsid(); os.dup2(os.open({os.ttyname(theirs)!r}, os.O_RDWR), 0); "
    try:
        dev.start(
            *database,
            target="shop.flows",
            outlast=(sys.executable, "-c", login + "os.execv(sys.argv[1], sys.argv[1:])", *OUTLAST),
        )
        dev.start_run("stopped", True)
        hears(b"(Pdb)")
        os.write(ours, b"p found.pop().replace(',', '+')\n")
        hears(b"'1+2'")
        os.write(ours, b"continue\n")
        assert dev.result("stopped") == ["post"]
    finally:
        dev.stop()
        os.close(ours)
        os.close(theirs)

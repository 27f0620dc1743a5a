"""Runs the `outlast` command's own `main` in this process, which is far quicker than a new one."""

import asyncio
import io
import sys
from collections import namedtuple

import pytest

from outlast_cli.main import main
from tests.support.gateway import TOKEN

Ran = namedtuple("Ran", "code out err")


@pytest.fixture
def command(monkeypatch, capsys):
    """It runs in a thread, so that a gateway in the test's loop keeps turning."""

    def exit_code():
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code

    async def run(*words, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["outlast", *map(str, words)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        return Ran(await asyncio.to_thread(exit_code), *capsys.readouterr())

    return run


@pytest.fixture
def outlast(command, http, monkeypatch):
    """The command, pointed at the test's gateway."""
    monkeypatch.setenv("OUTLAST_URL", str(http.base_url))
    monkeypatch.setenv("OUTLAST_TOKEN", TOKEN)
    return command

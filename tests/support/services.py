"""A gateway and workers as processes on one schema, each with a port and a log of its own."""

import os
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support.dev import OUTLAST
from tests.support.servers import free_port
from tests.support.waiting import wait_for

TOKEN = "the-admin-token-of-these-tests"


def answers(url):
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False, verify=False).is_success


@dataclass
class Service:
    process: subprocess.Popen
    url: str
    log: Path

    def ready(self):
        def is_ready():
            assert self.process.poll() is None, self.log.read_text()
            return answers(f"{self.url}/readyz")

        wait_for(is_ready, self.log.read_text)
        return self

    def metrics(self):
        return httpx.get(f"{self.url}/metrics", trust_env=False).raise_for_status().text

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log.read_text()


class Services:
    def __init__(self, database_url, schema, folder, command=OUTLAST, **environment):
        self.started = []
        self._command = command
        self._folder = folder
        self._environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith(("OUTLAST", "OTEL"))},
            "OUTLAST_DATABASE_URL": database_url,
            "OUTLAST_DATABASE_SCHEMA": schema,
            "OUTLAST_TOKEN": TOKEN,
            "PYTHONHASHSEED": "0",
            **environment,
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in self.started:
            service.process.kill()
            service.process.wait()

    def run(self, *arguments, code=0, **environment):
        """What a command prints that ends by itself, with this exit code."""
        done = subprocess.run(
            [*self._command, *map(str, arguments)],
            cwd=self._folder,
            env=self._environment | environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout

    def gateway(self, **environment):
        return self._start(["api"], environment)

    def worker(self, target, *flags, **environment):
        return self._start(["worker", str(target), "--promote", *flags], environment)

    def _start(self, arguments, environment):
        port = free_port()
        log = self._folder / f"{arguments[0]}-{port}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [*self._command, *arguments, f"--port={port}"],
                cwd=self._folder,
                env=self._environment | environment,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        self.started.append(Service(process, f"http://127.0.0.1:{port}", log))
        return self.started[-1]

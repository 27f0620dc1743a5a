"""A real `outlast dev` on a project in a temporary folder."""

import os
import re
import subprocess
import sys
import textwrap
from contextlib import suppress

import httpx
import psutil
from typer.testing import CliRunner

from outlast_cli.main import app
from tests.support.waiting import wait_for

OUTLAST = (sys.executable, "-m", "outlast_cli")
_PATIENCE_SECONDS = 90


class Dev:
    def __init__(self, folder):
        self.folder = folder
        self.url = None
        self.process = None
        self.http = None
        self._log = folder / "dev.log"
        self._environment = {name: value for name, value in os.environ.items() if "OUTLAST" not in name}

    def save(self, name, text):
        (self.folder / name).write_text(textwrap.dedent(text))

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def start(self, *arguments, target="flows.py", outlast=OUTLAST):
        with self._log.open("w") as log:
            command = [*outlast, "dev", target, "--port=0", *arguments]
            self.process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        self.url = self.says(r"is ready at (\S+)")[1]
        self.http = httpx.Client(base_url=self.url, timeout=_PATIENCE_SECONDS, trust_env=False)

    def stop(self):
        if self.http:
            self.http.close()
        if self.process and self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(_PATIENCE_SECONDS)
            finally:
                self.process.kill()

    def until(self, condition):
        return wait_for(condition, lambda: f"outlast dev said:\n{self.said()}", _PATIENCE_SECONDS)

    def said(self):
        return self._log.read_text()

    def says(self, pattern, times=1):
        def heard():
            assert self.process.poll() is None, self.said()
            return list(re.finditer(pattern, self.said()))[times - 1 :]

        return self.until(heard)[0]

    def versions(self, *arguments):
        """What `outlast versions ...` prints. Its errors are raised."""
        environment = {"OUTLAST_URL": self.url, "OUTLAST_STATE_DIR": str(self.folder / ".outlast")}
        done = CliRunner().invoke(
            app, ["versions", *map(str, arguments)], env=environment, catch_exceptions=False
        )
        assert done.exit_code == 0, done.output
        return done.stdout

    def workers(self, hash=""):
        """The worker processes of a version that has its own, or all."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                command = " ".join(child.cmdline())
                if f"--expect-hash={hash}" in command or (not hash and "--pool=" in command):
                    found.append(child)
        return found

    def workflow(self, name="checkout"):
        return self.http.get(f"/workflows/{name}").json()

    def phase(self, hash):
        return {version["hash"]: version["phase"] for version in self.workflow()["versions"]}[hash]

    def next_version(self, before):
        return self.until(lambda: (current := self.workflow()["current"]) != before and current)

    def run(self, id):
        return self.http.get(f"/runs/{id}").json()

    def start_run(self, id, input=None, **fields):
        reply = self.http.post("/runs", json={"workflow": "checkout", "id": id, "input": input, **fields})
        assert reply.status_code == 201, reply.text
        return reply.json()

    def start_waiting(self, *ids, input=None):
        for id in ids:
            self.start_run(id, input)
        self.until(lambda: all(self.run(id)["status"] == "waiting" for id in ids))

    def signal(self, id, name="go", payload=None):
        self.http.post(f"/runs/{id}/signals/{name}", json=payload).raise_for_status()

    def result(self, id):
        run = self.until(lambda: (run := self.http.get(f"/runs/{id}?wait=5").json())["ended_at"] and run)
        assert run["status"] == "completed", run
        return run["result"]

    def finish(self, id):
        self.signal(id)
        return self.result(id)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

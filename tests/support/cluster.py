"""The cluster and registry that tests/e2e/run.sh names. Nothing here reads an ambient kubeconfig."""

import json
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]
CHART = ROOT / "charts" / "outlast"
PATIENCE = 240


class CommandFailed(Exception):
    pass


def run(*command, stdin=None, timeout=600):
    done = subprocess.run(
        list(map(str, command)), input=stdin, capture_output=True, text=True, timeout=timeout
    )
    if done.returncode:
        raise CommandFailed(f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def eventually(look, holds=bool, patience=PATIENCE, every=0.25):
    """What `look` gives, once `holds` is true of it."""
    deadline = time.monotonic() + patience
    while not holds(seen := look()):
        assert time.monotonic() < deadline, f"gave up waiting; last saw {seen!r:.3000}"
        time.sleep(every)
    return seen


class Tunnel:
    """A kubectl command that listens on a loopback port of its own choice."""

    def __init__(self, command):
        self._output = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self._process = subprocess.Popen(command, stdout=self._output, stderr=subprocess.STDOUT)
        self.url = f"http://{eventually(self._address)[0]}"

    def _address(self):
        has_ended = self._process.poll() is not None
        said = os.pread(self._output.fileno(), 4096, 0).decode()
        assert not has_ended, said
        return re.search(r"127\.0\.0\.1:\d+", said)

    def close(self):
        self._process.terminate()
        self._process.wait()
        self._output.close()


class Cluster:
    def __init__(self):
        if "E2E_IMAGE" not in os.environ:
            raise RuntimeError("no cluster is named; use `make e2e`, or tests/e2e/run.sh COMMAND")
        self.kubeconfig = os.environ["E2E_KUBECONFIG"]
        # Nodes keep what they have pulled, so each build of Outlast gets repositories of its own.
        self.registry = f"{os.environ['E2E_REGISTRY']}/e2e-{os.environ['E2E_BUILD']}"
        self._builder = os.environ["E2E_BUILDER"]
        self._base = os.environ["E2E_IMAGE"]
        self.image = self.publish(self._base, "outlast:e2e")
        self.postgres_image = "docker.io/library/postgres:17"
        if stand_in := os.environ.get("E2E_POSTGRES_IMAGE"):
            self.postgres_image = self.publish(stand_in, "postgres:e2e")
        # Polling through one proxy costs far less than a kubectl process for each look.
        self._proxy = self.tunnel("proxy", "--port=0")
        self.http = httpx.Client(base_url=self._proxy.url, timeout=60, trust_env=False)

    def close(self):
        self.http.close()
        self._proxy.close()

    def kubectl(self, *arguments, stdin=None):
        return run("kubectl", f"--kubeconfig={self.kubeconfig}", *arguments, stdin=stdin)

    def helm(self, *arguments, values=None):
        given = () if values is None else ("--values", "-")
        return run("helm", f"--kubeconfig={self.kubeconfig}", *arguments, *given, stdin=json.dumps(values))

    def tunnel(self, *arguments):
        return Tunnel(["kubectl", f"--kubeconfig={self.kubeconfig}", *arguments])

    def metric(self, name, matches):
        """The sum of the API server's series whose labels `matches` accepts."""
        lines = self.http.get("/metrics").raise_for_status().text.splitlines()
        text = "".join(f"{line}\n" for line in lines if line.startswith(f"{name}{{"))
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return sum(sample.value for sample in samples if matches(sample.labels))

    def operator_requests(self):
        """Requests of the kinds that the operator makes, from any client, but for watches and the Lease."""

        def matches(labels):
            resource, verb = labels["resource"], labels["verb"]
            is_own = resource in (
                "workflowsets",
                "workflows",
                "workflowversions",
                "jobs",
                "poddisruptionbudgets",
            )
            is_shared = resource in ("deployments", "replicasets", "pods", "configmaps", "events")
            return (is_own and verb != "WATCH") or (is_shared and verb == "LIST")

        return self.metric("apiserver_request_total", matches)

    def publish(self, local, name):
        remote = f"{self.registry}/{name}"
        is_plain_http = self._builder != "docker" and self.registry.startswith(("localhost", "127."))
        run(self._builder, "tag", local, remote)
        run(self._builder, "push", "--quiet", *["--tls-verify=false"] * is_plain_http, remote)
        return remote

    def build(self, name, files, base=None):
        """An image of these files, made as the docs tell users to. Returns its local name."""
        local = f"localhost/e2e/{name}"
        with tempfile.TemporaryDirectory() as folder:
            for path, text in files.items():
                file = Path(folder, "source", path)
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(text)
            Path(folder, "Dockerfile").write_text(f"FROM {base or self._base}\nCOPY source/ ./\n")
            run(self._builder, "build", "--quiet", "--tag", local, folder)
        return local

    def image_of(self, name, files, base=None):
        local = self.build(name, files, base)
        remote = self.publish(local, name)
        self.discard(local, remote)
        return remote

    def discard(self, *images):
        run(self._builder, "rmi", *images)

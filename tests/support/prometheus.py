"""A real Prometheus on loopback, with the rules that the chart ships."""

import contextlib
import re
import subprocess
from urllib.parse import urlsplit

import httpx
import yaml

from tests.support.cluster import CHART
from tests.support.servers import free_port
from tests.support.services import answers
from tests.support.waiting import wait_for

RULES = CHART / "files" / "alerts.yaml"
NAMESPACE = "shop"
_MINUTES = {"m": 1, "h": 60, "d": 1440}


def alerts():
    groups = yaml.safe_load(RULES.read_text())["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}


def promtool(*arguments, stdin=None):
    done = subprocess.run(["promtool", *map(str, arguments)], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def _hurried(rules):
    """Nothing but durations changes: a minute becomes two seconds, and none is longer than eight."""
    return re.sub(r"\b(\d+)([mhd])\b", lambda m: f"{min(2 * int(m[1]) * _MINUTES[m[2]], 8)}s", rules)


@contextlib.contextmanager
def prometheus(folder, *urls):
    """Scrapes the services at these URLs. The block begins when it has seen them all."""
    (folder / "rules.yaml").write_text(_hurried(RULES.read_text()))
    targets = {"targets": [urlsplit(url).netloc for url in urls], "labels": {"namespace": NAMESPACE}}
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "500ms"},
        "rule_files": ["rules.yaml"],
        "scrape_configs": [{"job_name": "outlast", "static_configs": [targets]}],
    }
    (folder / "prometheus.yaml").write_text(yaml.safe_dump(settings))
    address, log = f"127.0.0.1:{free_port()}", folder / "prometheus.log"
    flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]
    with (
        log.open("w") as output,
        subprocess.Popen(["prometheus", *flags], cwd=folder, stderr=output) as process,
        httpx.Client(base_url=f"http://{address}/api/v1", trust_env=False, timeout=60) as http,
    ):
        try:
            wait_for(lambda: answers(f"http://{address}/-/ready"), log.read_text)
            server = Prometheus(http)
            wait_for(lambda: len(server.query("up == 1")) == len(urls), lambda: http.get("/targets").text)
            yield server
        finally:
            process.kill()


class Prometheus:
    def __init__(self, http):
        self._http = http

    def query(self, expression):
        reply = self._http.get("/query", params={"query": expression})
        assert reply.is_success, f"{expression}: {reply.text}"
        return reply.json()["data"]["result"]

    def firing(self, name):
        everything = self._http.get("/alerts").json()["data"]["alerts"]
        return [one for one in everything if one["labels"]["alertname"] == name and one["state"] == "firing"]

    def fires(self, name):
        """The one alert of this name, once there is one."""
        (alert,) = wait_for(lambda: self.firing(name), lambda: f"{name} does not fire")
        return alert

    def clears(self, name):
        wait_for(lambda: not self.firing(name), lambda: self.firing(name))

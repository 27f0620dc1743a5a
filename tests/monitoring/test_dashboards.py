"""A real Prometheus scrapes a working system, and answers every query of the dashboards."""

import asyncio
import itertools
import json
import math
import re
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import outlast
from outlast_operator.actions import Retire
from outlast_operator.kube import endpoints, manifests
from outlast_operator.kube.client import Kind
from outlast_operator.kube.metrics import Metrics
from outlast_operator.status import Condition, VersionStatus, WorkflowStatus
from tests.support.cluster import CHART, ROOT
from tests.support.prometheus import NAMESPACE, RULES, prometheus, promtool
from tests.support.servers import free_port
from tests.support.services import TOKEN, Service, Services
from tests.support.storage import V1, deploy, start
from tests.support.waiting import wait_for

FLOWS = Path(__file__).with_name("flows.py")
DASHBOARDS = [json.loads(file.read_text()) for file in (CHART / "files" / "dashboards").glob("*.json")]
VARIABLES = {"$namespace": NAMESPACE, "$workflow": ".*", "$__rate_interval": "2m"}


def filled(expression):
    return re.sub(r"\$\w+", lambda variable: VARIABLES[variable[0]], expression)


@asynccontextmanager
async def operator():
    """The operator's own exporter, fed by hand: its controller needs a cluster."""
    metrics, port = Metrics(lambda: True), free_port()
    said = {
        "reason": "Why",
        "message": "",
        "last_transition_time": datetime.now(UTC),
        "observed_generation": 1,
    }
    conditions = [Condition(type=type, status="False", **said) for type in ("Reconciling", "Stalled")]
    for kind, status in (
        (Kind.WORKFLOW, WorkflowStatus(conditions=conditions)),
        (Kind.VERSION, VersionStatus(phase="Draining", parked=True)),
    ):
        body = {"metadata": {"name": "checkout"}, "spec": {"workflow": "checkout"}}
        metrics.on_document(kind, body | {"status": manifests.as_json(status)}, True)

    async def reconcile():
        while True:
            metrics.on_pass("checkout", 0.01, [Retire(V1)], None)
            await asyncio.sleep(0.5)

    passes = asyncio.create_task(reconcile())
    async with endpoints.serve("127.0.0.1", port, metrics.registry, lambda: True):
        yield Service(None, f"http://127.0.0.1:{port}", None)
    passes.cancel()


def work(url):
    """Runs that complete, fail, wait, and are replayed."""
    with outlast.SyncClient(url, token=TOKEN) as client:
        good, bad = (client.start("checkout", card) for card in ("good", "stolen"))
        wait_for(lambda: [wait.name for wait in good.describe().waiting_on] == ["go"])
        good.pause()
        wait_for(lambda: good.describe().status == "paused")
        good.resume()
        good.signal("go")
        assert good.result() == "paid"
        wait_for(lambda: bad.describe().status == "failed")


def scrape_and_query(services, operator, folder):
    gateway, worker = services.gateway(), services.worker(FLOWS)
    scraped = [gateway.ready(), worker.ready(), operator]
    with prometheus(folder, *(service.url for service in scraped)) as server:
        queries = {
            f"{dashboard['title']}: {panel['title']} {target['refId']}": filled(target["expr"])
            for dashboard in DASHBOARDS
            for panel in dashboard["panels"]
            for target in panel["targets"]
        }

        def all_have_data():
            work(gateway.url)
            for name, expression in list(queries.items()):
                if any(math.isfinite(float(series["value"][1])) for series in server.query(expression)):
                    del queries[name]
            return not queries

        wait_for(all_have_data, lambda: list(queries), seconds=60)
        for dashboard in DASHBOARDS:
            for variable in dashboard["templating"]["list"][1:]:
                selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                assert {series["metric"][label] for series in server.query(filled(selector))}
    return [service.metrics() for service in scraped]


async def test_every_panel_has_data_and_every_metric_is_clean_and_documented(
    database_url, schema, store, tmp_path
):
    await deploy(store, V1, "checkout")  # It will be parked: the worker brings another version.
    await start(store, workflow="checkout", delay="1d")
    async with operator() as exporter:
        with Services(database_url, schema, tmp_path) as services:
            scrapes = await asyncio.to_thread(scrape_and_query, services, exporter, tmp_path)

    for scrape in scrapes:
        assert promtool("check", "metrics", stdin=scrape) == ""
    families = [family for scrape in scrapes for family in text_string_to_metric_families(scrape)]
    exported = {sample.name for family in families for sample in family.samples}
    assert set(re.findall(r"\boutlast_\w+", RULES.read_text())) <= exported

    labels = {
        family.name + "_total" * (family.type == "counter"): family.samples[0].labels.keys() - {"le"}
        for family in families
        if not family.name.startswith("outlast_process_")
    }
    rows = re.findall(r"^\| `(outlast_\w+)` \|([^|]*)\|", (ROOT / "docs" / "monitoring.md").read_text(), re.M)
    assert {name: set(re.findall(r"\w+", cell)) for name, cell in rows} == labels


def test_panels_are_described_and_do_not_overlap():
    assert len({dashboard["uid"] for dashboard in DASHBOARDS}) == 3
    for dashboard in DASHBOARDS:
        assert all(panel["description"] and panel["targets"] for panel in dashboard["panels"])
        cells = [
            cell
            for at in (panel["gridPos"] for panel in dashboard["panels"])
            for cell in itertools.product(
                range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
            )
        ]
        assert len(cells) == len(set(cells))

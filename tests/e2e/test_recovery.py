"""Mistakes and losses strand no run. The steps are those of docs/recovery.md."""

import json
import re
import textwrap
import time

import pytest

from tests.support.cluster import ROOT, eventually, run
from tests.support.deployed import Deployed, shop
from tests.support.release import is_ready

PARKS = {"parkAfter": "0s"}


@pytest.fixture
def own_postgres(release):
    """A team's own database, outside the namespace that will be lost. Gives its URL."""
    start = """
        initdb --username app --encoding UTF8 --no-sync /tmp/data
        echo "host all all all trust" >/tmp/data/pg_hba.conf
        exec postgres -D /tmp/data -k /tmp -h '*'
    """
    container = {
        "name": "db",
        "image": release.cluster.postgres_image,
        "command": ["sh", "-ec", start],
        "readinessProbe": {"tcpSocket": {"port": 5432}, "periodSeconds": 1},
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
    }
    security = {"runAsNonRoot": True, "runAsUser": 999, "seccompProfile": {"type": "RuntimeDefault"}}
    spec = {"containers": [container], "securityContext": security}
    release.apply({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "own-db"}, "spec": spec})
    pod = eventually(lambda: release.get("pods", "own-db"), is_ready)
    yield f"postgresql://app@{pod['status']['podIP']}/postgres"
    release.kill("own-db")


class Page:
    """Runs the page's shell blocks as they are written, against one namespace."""

    def __init__(self, release, database, url, folder):
        text = (ROOT / "docs" / "recovery.md").read_text()
        self.unused = [textwrap.dedent(block) for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL)]
        self._release = release
        (folder / "charts").symlink_to(ROOT / "charts")
        self._preamble = f"""
            cd '{folder}'; NEW_DATABASE_URL='{url}'; config='--kubeconfig={release.cluster.kubeconfig}'
            kubectl() {{ command kubectl "$config" --namespace={release.namespace} "$@"; }}
            helm() {{ command helm "$config" --namespace={release.namespace} "$@"; }}
            pg_restore() {{  # In the database's pod, with its last argument, the dump, as input.
                kubectl -n {database.namespace} exec -i own-db -- pg_restore "${{@:1:$#-1}}" <"${{!#}}"
            }}
        """

    def follow(self, words, variables=""):
        (block,) = (each for each in self.unused if words in each)
        self.unused.remove(block)
        self._release.disconnect()
        run("bash", "-ec", f"{self._preamble}\n{variables}\n{block}")


def test_a_move_to_another_postgres_a_typo_in_the_values_and_the_loss_of_the_namespace(
    cluster, release, own_release, own_postgres, tmp_path
):
    def install(**values):
        shop_team.kubectl("create", "secret", "generic", "db", f"--from-literal=url={own_postgres}")
        shop_team.install(**values)

    def sql(query):
        return release.kubectl("exec", "own-db", "--", "psql", own_postgres, "-Atc", query).strip()

    shop_team, page = own_release, Page(own_release, release, own_postgres, tmp_path)
    install()
    orders = Deployed(shop_team, "orders", scaling=PARKS)
    exported = Deployed(shop_team, "exported", scaling=PARKS, files=shop("v1")).apply()
    v1 = orders.deploy(files=shop("v1"))
    exported_v1, runs, (exported_run,) = exported.serving(), orders.waiting(3), exported.waiting()
    exported.apply(files=shop("v2"))
    v2 = orders.deploy(files=shop("v2"))
    orders.apply(files=shop("v3"), rollout={"steps": [{"weight": 85, "manual": True}]}).until(
        "Reconciling", "Canary"
    )
    shop_team.api.post("/workflows/orders/abort").raise_for_status()
    orders.until("Stalled", "CanaryAborted")
    exported.serving()
    eventually(orders.replicas, {v1: 0, v2: 1}.__eq__)

    # The team points the release at its own Postgres, and forgets the data.
    phases = orders.phases()
    shop_team.install(database={"existingSecret": "db"})
    message = orders.until("Stalled", "SchemaChanged")["message"]
    assert "schema outlast of database outlast" in message
    assert f"schema outlast_{shop_team.namespace.replace('-', '_')} of database postgres" in message
    assert (orders.phases(), orders.replicas()) == (phases, {v1: 0, v2: 1})

    # The bundled Postgres went with that upgrade. Its volume did not.
    shop_team.install()
    page.follow("delete deployment")
    page.follow("-- pg_dump")
    sql("create schema outlast authorization app")
    page.follow("pg_restore")
    page.follow("helm upgrade")
    assert orders.finish(runs.pop()) == "v1/a"
    orders.until("Stalled", "CanaryAborted")

    # A backup from release 0.1.0 gets a new id when it is migrated.
    new_id = sql("update outlast.identity set id = default returning id").split()[0]
    orders.until("Stalled", "SchemaChanged")
    page.follow("accept-schema", f"ID={new_id}")
    orders.until("Stalled", "CanaryAborted")

    # A typo that the chart's schema cannot see.
    database = {"existingSecret": "db", "schema": "outlast"}
    eventually(lambda: not orders.pods(v1))
    shop_team.install(
        database=database, workers={"template": {"affinity": {"nodeAffinity": {"prefered": []}}}}
    )
    orders.stalled_by("nodeAffinity.prefered")
    assert orders.finish(runs.pop()) == "v1/a"

    # Deleting its service account has the API server reject the operator's token.
    def rejections():
        return cluster.metric("authentication_attempts", lambda labels: labels["result"] == "error")

    export, before = exported.version(exported_v1), rejections()
    shop_team.kubectl("delete", "serviceaccount", "outlast-operator")
    first, since = eventually(rejections, before.__lt__), time.monotonic()
    last = eventually(rejections, (first + 2).__le__)
    assert last - first <= 5 + 2 * (time.monotonic() - since)

    shop_team.kill(*(pod["metadata"]["name"] for pod in shop_team.pods("operator")))
    for name in shop_team.kubectl("get", "outlast", "--output=name").split():
        shop_team.kubectl("patch", name, "--type=merge", '--patch={"metadata":{"finalizers":null}}')
    shop_team.remove()
    eventually(lambda: cluster.http.get(f"/api/v1/namespaces/{shop_team.namespace}").status_code == 404)
    sql("delete from outlast.sources using outlast.versions where key = version and workflow = 'exported'")

    shop_team.create_namespace()
    install(database=database)
    (tmp_path / "workflows.yaml").write_text(
        f"{json.dumps(orders.manifest())}\n{json.dumps(exported.manifest())}"
    )
    page.follow("workflows.yaml")
    assert [block.split()[0] for block in page.unused] == ["pg_dump"]  # tests/store runs that one.
    orders.until("Stalled", "CanaryAborted")
    assert orders.phases() == {v1: "Draining", v2: "Current"}
    assert {orders.result(run) for run in [orders.start() for _ in range(20)]} == {"v2/a"}
    assert orders.finish(runs.pop()) == "v1/a"

    exported.until("Stalled", "SourceMissing")
    del export["metadata"]["resourceVersion"]
    shop_team.kubectl("create", "-f", "-", stdin=json.dumps(export))
    exported.until("Ready")
    (owner,) = exported.version(exported_v1)["metadata"]["ownerReferences"]
    assert owner["uid"] == exported.resource()["metadata"]["uid"]
    assert exported.finish(exported_run) == "v1/a"


def test_a_workflow_that_is_pruned_and_applied_again_serves_with_its_draining_versions(release, workflow):
    def apply_again(*options):
        before = orders.resource()
        release.kubectl("apply", *options, "-f", "-", stdin=json.dumps(orders.manifest()))
        eventually(
            orders.resource,
            lambda now: now and (not before or now["metadata"]["uid"] != before["metadata"]["uid"]),
        )
        assert orders.serving() == v2
        assert "deletionTimestamp" not in orders.resource()["metadata"]
        assert (orders.call(), orders.finish(runs.pop())) == ("v2/a", "v1/a")

    def prune(*options):
        orders.delete(*options)
        orders.until("Reconciling", "Deleting")
        assert release.api.post("/runs", json={"workflow": orders.name}).is_client_error

    orders = workflow("pruned", scaling={"parkAfter": "1h"})
    v1 = orders.deploy(files=shop("v1"))
    runs = orders.waiting(4)
    v2 = orders.deploy(files=shop("v2"))
    old_workers = orders.ready_pods(v1)

    prune()
    apply_again()
    assert orders.ready_pods(v1) == old_workers

    # As Argo CD and Flux do it. Their next change must meet no conflict.
    prune("--cascade=foreground")
    apply_again("--server-side", "--field-manager=git")
    orders.spec["deletionPolicy"] = "Orphan"
    release.kubectl(
        "apply", "--server-side", "--field-manager=git", "-f", "-", stdin=json.dumps(orders.manifest())
    )
    assert "outlast" not in {
        each["manager"]
        for each in orders.resource()["metadata"]["managedFields"]
        if "f:spec" in each["fieldsV1"]
    }

    orders.delete()
    eventually(lambda: orders.resource() is None and not orders.owned("deployments"))
    apply_again()
    assert orders.phases() == {v1: "Draining", v2: "Current"}

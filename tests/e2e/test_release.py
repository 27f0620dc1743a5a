"""The chart: what it installs, and what survives a lost database, an upgrade and an uninstall."""

import pytest
import yaml

from outlast_api.app import create_app
from outlast_api.settings import Settings
from tests.support.cluster import CHART, CommandFailed, eventually, run
from tests.support.deployed import Deployed, shop
from tests.support.release import is_ready


def test_two_renders_are_equal_and_hold_no_secret(cluster):
    first, second = (cluster.helm("template", "outlast", CHART) for _ in range(2))
    assert first == second
    kinds = [document["kind"] for document in yaml.safe_load_all(first) if document]
    assert kinds.count("CustomResourceDefinition") == 2
    assert not {"Secret", "ClusterRole", "ClusterRoleBinding"} & set(kinds)


def test_a_tag_of_digits_stays_as_written(cluster):
    assert '"outlast:20260131"' in cluster.helm(
        "template", "outlast", CHART, values={"image": {"tag": 20260131}}
    )


@pytest.mark.parametrize("published", [False, True])
def test_the_ingress_has_every_route_and_metrics_only_if_asked(cluster, published):
    values = {"ingress": {"enabled": True, "host": "a.example", "publishMetrics": published}}
    documents = yaml.safe_load_all(cluster.helm("template", "outlast", CHART, values=values))
    (ingress,) = [document for document in documents if document and document["kind"] == "Ingress"]
    rules = ingress["spec"]["rules"][0]["http"]["paths"]
    prefixes = tuple(rule["path"].rstrip("/") + "/" for rule in rules if rule["pathType"] != "Exact")
    paths = {route.path for route in create_app(None, Settings(no_auth=True)).routes}
    left_out = {path for path in paths - {rule["path"] for rule in rules} if not path.startswith(prefixes)}
    assert left_out == (set() if published else {"/metrics"})


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"api": {"replica": 2}}, "replica"),
        ({"workers": {"template": {"containers": []}}}, "containers"),
        ({"ingress": {"enabled": True}}, "ingress.host is empty"),
        ({"database": {"tls": {"mode": "require"}}}, "bundled Postgres does not serve TLS"),
        ({"database": {"existingSecret": "db", "tls": {"mode": "verify-full"}}}, "needs certificates"),
    ],
)
def test_bad_values_are_refused(cluster, values, cause):
    with pytest.raises(CommandFailed, match=cause):
        cluster.helm("template", "outlast", CHART, values=values)


def test_helm_test_passes_and_the_gateway_wants_its_token(release):
    assert "Succeeded" in release.helm("test", "outlast")
    assert release.api.get("/workflows", headers={"Authorization": "Bearer wrong"}).status_code == 401


def test_nothing_is_removed_without_postgres_and_its_data_outlives_its_pod(release, workflow):
    orders = workflow("outage", scaling={"parkAfter": "1h"})
    v1 = orders.deploy(files=shop("v1"))
    (waiting,) = orders.waiting()
    v2 = orders.deploy(files=shop("v2"))

    release.kubectl("scale", "statefulset", "outlast-postgres", "--replicas=0")
    try:
        eventually(lambda: not release.pods("postgres"))
        orders.apply(scaling={"minReplicas": 0, "parkAfter": "0s"}).until(
            "Reconciling", "DatabaseUnreachable"
        )
        assert orders.replicas() == {v1: 1, v2: 1}
        orders.apply(scaling={"parkAfter": "1h"}).until("Reconciling", "DatabaseUnreachable")
        assert orders.replicas() == {v1: 1, v2: 1}
    finally:
        release.kubectl("scale", "statefulset", "outlast-postgres", "--replicas=1")
        release.ready_pod("postgres")
        eventually(lambda: release.api.get("/readyz").is_success)

    orders.serving()
    eventually(lambda: release.api.get(f"/runs/{waiting}").is_success)
    assert orders.finish(waiting) == "v1/a"
    assert orders.call() == "v2/a"


def test_a_rollout_converges_while_its_operator_is_killed_again_and_again(release, workflow):
    orders = workflow("interrupted")
    v1 = orders.deploy(files=shop("v1"))
    (waiting,) = orders.waiting()
    orders.apply(files=shop("v2"))
    eventually(lambda: orders.owned("jobs") or len(orders.phases()) == 2)
    release.kill_operator()
    eventually(lambda: len(orders.phases()) == 2)
    release.kill_operator()
    v2 = orders.serving()
    assert (orders.finish(waiting), orders.call()) == ("v1/a", "v2/a")
    eventually(orders.phases, {v1: "Retired", v2: "Current"}.__eq__)


def run_postgres_with_tls(release, folder):
    """A database of the user's own, which refuses connections without TLS."""
    certificate, key = folder / "tls.crt", folder / "tls.key"
    run(
        *("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"),
        *("-subj", "/CN=db", "-addext", "subjectAltName=DNS:db", "-out", certificate, "-keyout", key),
    )
    files = {"ca.crt": certificate.read_text(), "tls.key": key.read_text()}
    start = """
        install -m 600 /etc/db/tls.key /tmp/tls.key
        initdb --username app --no-sync /tmp/data
        echo "hostssl all all all trust" >/tmp/data/pg_hba.conf
        exec postgres -D /tmp/data -k /tmp -h '*' -l \
            --ssl_cert_file=/etc/db/ca.crt --ssl_key_file=/tmp/tls.key
    """
    container = {
        "name": "db",
        "image": release.cluster.postgres_image,
        "command": ["sh", "-ec", start],
        "volumeMounts": [{"name": "db", "mountPath": "/etc/db"}],
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
    }
    pod = {
        "containers": [container],
        "volumes": [{"name": "db", "secret": {"secretName": "db"}}],
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": 999,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "terminationGracePeriodSeconds": 1,
    }
    named = {"apiVersion": "v1", "metadata": {"name": "db", "labels": {"app": "db"}}}
    eventually(lambda: release.get("serviceaccounts", "default"))
    release.apply(
        named | {"kind": "Secret", "stringData": files | {"dsn": "postgresql://app@db/postgres"}},
        named | {"kind": "Pod", "spec": pod},
        named | {"kind": "Service", "spec": {"selector": {"app": "db"}, "ports": [{"port": 5432}]}},
    )


def test_a_production_release_from_install_to_uninstall(cluster, release, own_release, workflow, tmp_path):
    production = own_release
    run_postgres_with_tls(production, tmp_path)
    production.kubectl("create", "secret", "generic", "readers", f"--from-literal=ci.read={'r' * 32}")
    values = {
        "database": {
            "existingSecret": "db",
            "secretKey": "dsn",
            "tls": {"mode": "verify-full", "existingSecret": "db"},
        },
        "api": {
            "tokenSecrets": ["readers"],
            "tokenReview": {"serviceAccounts": {f"{production.namespace}/default": "write"}},
        },
        "operator": {"replicas": 2},
        "ingress": {"enabled": True, "host": f"{production.namespace}.example"},
        "networkPolicy": {"enabled": True},
    }
    production.install(**values)
    assert production.pods("postgres") == []

    # The same name in two namespaces is two workflows.
    neighbour = workflow("orders", files=shop("neighbour")).apply()
    orders = Deployed(production, "orders", image=cluster.image_of("orders:v1", shop("v1")))
    v1 = orders.deploy()
    neighbour.serving()
    assert (orders.call(), neighbour.call()) == ("v1/a", "neighbour/a")
    (waiting,) = orders.waiting()

    def start_as(token):
        headers = {"Authorization": f"Bearer {token.strip()}"}
        return production.api.post("/runs", json={"workflow": "orders"}, headers=headers).status_code

    assert start_as("r" * 32) == 403
    assert start_as(production.kubectl("create", "token", "default", "--audience=outlast")) == 201
    assert start_as(production.kubectl("create", "token", "default")) == 401

    # One of two operators leads, and another takes over from it.
    operators = {pod["metadata"]["name"] for pod in production.pods("operator") if is_ready(pod)}
    assert len(operators) == 2
    assert eventually(production.leader) in operators
    production.kill_operator()

    operators = {pod["metadata"]["name"] for pod in production.pods("operator")}
    workers, token = orders.ready_pods(v1), production.secret("outlast-api", "token")
    production.install(cluster.image_of("outlast:next", {"NEWS": "a later release"}), **values)
    eventually(production.leader, lambda leader: leader and leader not in operators)
    assert orders.deploy(historyLimit=5) == v1
    assert orders.ready_pods(v1) == workers
    assert production.secret("outlast-api", "token") == token

    production.disconnect()
    production.helm("uninstall", "outlast", "--wait")
    assert not any(each["metadata"].get("finalizers") for each in (orders.resource(), orders.version(v1)))

    production.install(**values | {"operator": {}, "workers": {"template": {"labels": {"team": "shop"}}}})
    eventually(lambda: [pod["metadata"]["labels"].get("team") for pod in orders.pods(v1)] == ["shop"])
    assert orders.finish(waiting) == "v1/a"

    orders.waiting()
    assert "--type merge" in orders.resource()["metadata"]["annotations"]["outlast.dev/how-to-release"]
    production.remove()
    cluster.kubectl("delete", "clusterrolebinding", f"outlast-api-{production.namespace}")
    eventually(lambda: orders.resource() is None and orders.phases() == {})
    assert neighbour.call() == "neighbour/a"

"""The chart: what it installs, and what survives a lost database, an upgrade and an uninstall."""

from prometheus_client.parser import text_string_to_metric_families

from tests.support.cluster import eventually
from tests.support.deployed import Deployed, shop
from tests.support.own_postgres import run_postgres_with_tls
from tests.support.release import is_ready


def test_helm_test_passes_and_the_gateway_wants_its_token(release):
    assert "Succeeded" in release.helm("test", "outlast")
    assert release.api.get("/workflows", headers={"Authorization": "Bearer wrong"}).status_code == 401


def probes_answered(release):
    families = text_string_to_metric_families(release.api.get("/metrics").text)
    samples = (
        each for family in families for each in family.samples if each.name == "outlast_http_requests_total"
    )
    return sum(each.value for each in samples if each.labels["route"] in ("/healthz", "/readyz"))


def test_nothing_is_removed_without_postgres_and_its_data_outlives_its_pod(release, workflow):
    orders = workflow("outage", scaling={"parkAfter": "1h"})
    v1 = orders.deploy(files=shop("v1"))
    (waiting,) = orders.waiting()
    v2 = orders.deploy(files=shop("v2"))

    release.kubectl("scale", "statefulset", "outlast-postgres", "--replicas=0")
    try:
        eventually(lambda: not release.pods("postgres"))
        # A gateway whose readiness depended on Postgres would leave its Service after five probes.
        probes = probes_answered(release)
        eventually(lambda: probes_answered(release), (probes + 8).__le__)
        through_service = f"{release.path('services')}/outlast-api:http/proxy/readyz"
        assert "Postgres does not answer" in release.cluster.http.get(through_service).text
        assert release.api.post("/runs", json={"workflow": "outage"}).status_code == 503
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

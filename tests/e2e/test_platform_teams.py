"""The chart in namespaces with a platform team's rules: quotas, sidecars, user ids and rotated passwords."""

import re

from tests.support.cluster import ROOT, eventually, run
from tests.support.deployed import Deployed, shop
from tests.support.own_postgres import run_postgres_with_tls

LIMITED = {"requests": {"cpu": "10m", "memory": "64Mi"}, "limits": {"cpu": "2", "memory": "1Gi"}}

PROXY = """
import asyncio, signal, sys

async def copy(reader, writer):
    while data := await reader.read(65536):
        writer.write(data)
    writer.close()

async def serve(reader, writer):
    upstream = await asyncio.open_connection("db", 5432)
    await asyncio.gather(copy(reader, upstream[1]), copy(upstream[0], writer))

async def main():
    await (await asyncio.start_server(serve, "127.0.0.1", 5432)).serve_forever()

signal.signal(signal.SIGTERM, lambda *_: sys.exit())
asyncio.run(main())
"""

LIBPQ_VARIABLES = """\
import os

import outlast


@outlast.activity
def variables() -> list[str]:
    return [name for name in os.environ if name.startswith("PG")]


@outlast.workflow
async def order() -> list[str]:
    return await variables()
"""


def proxy(cluster, **fields):
    """A sidecar that passes loopback's port 5432 on to the Service `db`, and never ends by itself."""
    restricted = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
    container = {"name": "proxy", "image": cluster.image, "command": ["python", "-c", PROXY]}
    return container | {"securityContext": restricted, "resources": LIMITED, **fields}


def test_the_bundled_postgres_under_a_quota_and_an_assigned_user_id_with_a_volume_that_grows(
    cluster, own_release
):
    release = own_release
    release.kubectl("create", "quota", "limits", "--hard=limits.cpu=20,limits.memory=20Gi")
    eventually(lambda: release.get("resourcequotas", "limits")["status"].get("used"))
    limited = {"resources": LIMITED}
    ids = dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), 1000680000)
    values = {
        "api": limited,
        "operator": limited,
        "workers": {"template": limited},
        "hooks": {"extraContainers": [proxy(cluster)]},
        "commonLabels": {"team": "shop"},
    }
    postgres = limited | {"podSecurityContext": ids}
    release.install(**values, postgres=postgres)
    orders = Deployed(release, "orders", files=shop("v1"))
    v1 = orders.deploy()
    (waiting,) = orders.waiting()
    assert [pod["metadata"]["labels"]["team"] for pod in orders.pods(v1)] == ["shop"]

    steps = re.search(
        r"```sh\n(kubectl -n shop patch pvc.*?)helm ", (ROOT / "docs/kubernetes.md").read_text(), re.DOTALL
    )
    kubectl = f"kubectl --kubeconfig={cluster.kubeconfig} -n {release.namespace}"
    run("sh", "-ec", steps[1].replace("kubectl -n shop", kubectl))
    release.install(**values, postgres=postgres | {"storage": {"size": "20Gi"}})
    claim = release.get("persistentvolumeclaims", "data-outlast-postgres-0")
    assert claim["spec"]["resources"]["requests"]["storage"] == "20Gi"
    assert orders.finish(waiting) == "v1/a"

    release.disconnect()
    release.helm("uninstall", "outlast")
    assert not orders.resource()["metadata"].get("finalizers")


def test_a_database_behind_a_sidecar_with_a_public_authority_and_a_rotated_password(
    cluster, own_release, tmp_path
):
    release = own_release
    run_postgres_with_tls(release, tmp_path, host="localhost")
    # OpenSSL takes the system's authorities from this variable, so the test's own becomes a public one.
    trusting = {
        "env": [{"name": "SSL_CERT_FILE", "value": "/authority/ca.crt"}],
        "volumes": [{"name": "authority", "secret": {"secretName": "db"}}],
        "volumeMounts": [{"name": "authority", "mountPath": "/authority"}],
    }
    native = trusting | {"initContainers": [proxy(cluster, restartPolicy="Always")]}
    release.install(
        database={"existingSecret": "db", "secretKey": "dsn", "tls": {"mode": "verify-full"}},
        api=trusting | {"extraContainers": [proxy(cluster)]},
        operator=native,
        workers={"template": native},
    )
    orders = Deployed(release, "orders", files=shop("v1", flows=LIBPQ_VARIABLES))
    v1 = orders.deploy()
    assert orders.call() == []

    def containers():
        pods = release.pods("api") + release.pods("operator") + orders.pods(v1)
        return {each["containerID"] for pod in pods for each in pod["status"]["containerStatuses"]}

    before = containers()
    rotate = "alter role app password 'second'; select pg_terminate_backend(pid) from pg_stat_ssl where ssl"
    release.kubectl("exec", "db", "--", "psql", "-h", "/tmp", "-U", "app", "postgres", "-c", rotate)
    eventually(lambda: release.api.get("/readyz").status_code, (503).__eq__)
    release.patch("secret", "db", {"stringData": {"dsn": "postgresql://app:second@localhost/postgres"}})
    # The kubelet refreshes a pod's Secrets within a minute or two, or at once when the pod changes.
    release.kubectl("annotate", "pods", "--all", "rotated=yes")
    eventually(lambda: release.api.get("/readyz").is_success)
    assert orders.call() == []
    assert orders.deploy(historyLimit=5) == v1
    assert containers() == before

"""One Helm release in a namespace of its own, under Pod Security `restricted`."""

import base64
import json
import secrets
from contextlib import suppress

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support.cluster import CHART, CommandFailed, eventually

_GROUPS = {
    "workflowsets": "apis/outlast.dev/v1alpha1",
    "workflows": "apis/outlast.dev/v1alpha1",
    "workflowversions": "apis/outlast.dev/v1alpha1",
    "deployments": "apis/apps/v1",
    "jobs": "apis/batch/v1",
    "poddisruptionbudgets": "apis/policy/v1",
    "leases": "apis/coordination.k8s.io/v1",
}


def is_ready(pod):
    conditions = pod["status"].get("conditions", ())
    return "deletionTimestamp" not in pod["metadata"] and any(
        (each["type"], each["status"]) == ("Ready", "True") for each in conditions
    )


def _image_values(image):
    repository, _, tag = image.rpartition(":")
    return {"repository": repository, "tag": tag}


class Release:
    def __init__(self, cluster):
        self.cluster = cluster
        self.namespace = f"outlast-e2e-{secrets.token_hex(3)}"
        self._tunnel = self._api = None
        self.create_namespace()

    def create_namespace(self):
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.apply(
            {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": self.namespace, "labels": labels}}
        )

    def install(self, image=None, chart=CHART, **values):
        """Installs or upgrades."""
        self.disconnect()
        images = {
            "image": _image_values(image or self.cluster.image),
            "postgres": {"image": _image_values(self.cluster.postgres_image), **values.pop("postgres", {})},
        }
        self.helm("upgrade", "--install", "outlast", chart, "--wait", "--timeout=5m", values=images | values)
        return self

    def upgrade(self):
        """To this checkout's chart and image, by the command that docs/kubernetes.md gives."""
        self.disconnect()
        options = ("--wait", "--timeout=5m", "--reset-then-reuse-values")
        self.helm("upgrade", "outlast", CHART, *options, values={"image": _image_values(self.cluster.image)})

    def remove(self):
        self.disconnect()
        self.cluster.kubectl("delete", "namespace", self.namespace, "--wait=false", "--ignore-not-found")

    def helm(self, *arguments, values=None):
        return self.cluster.helm(f"--namespace={self.namespace}", *arguments, values=values)

    def kubectl(self, *arguments, stdin=None):
        return self.cluster.kubectl(f"--namespace={self.namespace}", *arguments, stdin=stdin)

    def apply(self, *manifests):
        self.kubectl(
            "apply", "-f", "-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": manifests})
        )

    def patch(self, kind, name, patch):
        self.kubectl("patch", kind, name, "--type=merge", "--patch", json.dumps(patch))

    def path(self, plural):
        return f"/{_GROUPS.get(plural, 'api/v1')}/namespaces/{self.namespace}/{plural}"

    def get(self, plural, name):
        reply = self.cluster.http.get(f"{self.path(plural)}/{name}")
        return None if reply.status_code == 404 else reply.raise_for_status().json()

    def list(self, plural, labels="", fields=""):
        query = {"labelSelector": labels, "fieldSelector": fields}
        return self.cluster.http.get(self.path(plural), params=query).raise_for_status().json()["items"]

    def secret(self, name, key):
        return base64.b64decode(self.get("secrets", name)["data"][key]).decode()

    def pods(self, component):
        return self.list("pods", f"app.kubernetes.io/component={component}")

    def ready_pod(self, component):
        ready = eventually(lambda: [pod for pod in self.pods(component) if is_ready(pod)])
        return ready[0]["metadata"]["name"]

    def leader(self):
        """The name of the pod that holds the Lease, or None."""
        lease = self.get("leases", "outlast-operator")
        return (lease and lease["spec"].get("holderIdentity", "").rpartition("_")[0]) or None

    def kill(self, *pods):
        self.kubectl("delete", "pod", *pods, "--force", "--grace-period=0")

    def kill_operator(self):
        """Returns once another pod leads."""
        killed = eventually(self.leader)
        self.kill(killed)
        return eventually(self.leader, lambda leader: leader not in (None, killed))

    def operator_metric(self, name, **labels):
        """The sum of the leader's series that have these labels."""
        path = f"{self.path('pods')}/{eventually(self.leader)}:9090/proxy/metrics"
        families = text_string_to_metric_families(self.cluster.http.get(path).raise_for_status().text)
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def outlast(self, *arguments):
        """Runs the command line in the gateway's pod."""
        command = ("env", f"OUTLAST_TOKEN={self.secret('outlast-api', 'token')}", "outlast", *arguments)
        return self.kubectl("exec", self.ready_pod("api"), "--container=api", "--", *command)

    @property
    def api(self):
        if self._api is None:
            forward = ("port-forward", "--address=127.0.0.1", self.ready_pod("api"), ":8080")
            self._tunnel = self.cluster.tunnel(f"--namespace={self.namespace}", *forward)
            self._api = httpx.Client(
                base_url=self._tunnel.url,
                headers={"Authorization": f"Bearer {self.secret('outlast-api', 'token')}"},
                # Shorter than the gateway's, so that no request meets a connection as it is closed.
                limits=httpx.Limits(keepalive_expiry=2),
                timeout=120,
                trust_env=False,
            )
        return self._api

    def disconnect(self):
        if self._api is not None:
            self._api.close()
            self._tunnel.close()
            self._api = None

    def diagnosis(self):
        looks = [
            ("get", "outlast,deployments,jobs,pods", "--output=wide"),
            ("events", "--types=Warning"),
            ("logs", "--selector=app.kubernetes.io/name=outlast", "--prefix", "--tail=15", "--ignore-errors"),
        ]
        seen = []
        for look in looks:
            with suppress(CommandFailed):
                seen.append(self.kubectl(*look))
        return "\n".join(seen)

"""A Workflow on the cluster, seen as its owner sees it: through kubectl and the gateway."""

from tests.support.cluster import eventually
from tests.support.release import is_ready

FLOWS = '''\
import outlast
from shop.labels import LABEL


@outlast.activity
async def stamp() -> str:
    return {stamp!r}


@outlast.workflow
async def order(wait: str | float | None = None) -> str:
    """Waits for the signal of that name, or for that many seconds."""
    if isinstance(wait, str):
        await outlast.signal(wait)
    elif wait:
        await outlast.sleep(wait)
    return f"{{LABEL}}/{{await stamp()}}"
'''

# Here `stamp` names the activity, so another one breaks only the runs that are past their first signal.
TWO_SIGNALS = """\
import outlast
from shop.labels import LABEL


@outlast.activity
async def {stamp}() -> None: ...


@outlast.workflow
async def order() -> list[object]:
    first = await outlast.signal("first")
    await {stamp}()
    return [LABEL, first, await outlast.signal("second")]
"""


def shop(label, stamp="a", flows=FLOWS):
    """Source whose runs give "label/stamp". The label is in the hash; the stamp, in an activity, is not."""
    return {
        "shop/__init__.py": "",
        "shop/labels.py": f"LABEL = {label!r}\n",
        "shop/flows.py": flows.format(stamp=stamp),
    }


class Deployed:
    def __init__(self, release, name, **spec):
        self.release = release
        self.name = name
        self.spec = {"entrypoint": "shop.flows:order", **spec}

    def manifest(self):
        spec = {field: value for field, value in self.spec.items() if value is not None}
        return {
            "apiVersion": "outlast.dev/v1alpha1",
            "kind": "Workflow",
            "metadata": {"name": self.name},
            "spec": spec,
        }

    def apply(self, **changes):
        self.spec |= changes
        self.release.apply(self.manifest())
        return self

    def deploy(self, **changes):
        """Returns the hash that serves, once this spec does."""
        return self.apply(**changes).serving()

    def serving(self):
        condition = eventually(self.condition, lambda seen: seen and seen["type"] != "Reconciling")
        assert condition["type"] == "Ready", condition
        return self.status["currentVersion"]

    def until(self, type, reason=None):
        return eventually(
            self.condition, lambda seen: seen and seen["type"] == type and reason in (None, seen["reason"])
        )

    def stalled_by(self, words):
        return eventually(
            self.condition, lambda seen: seen and seen["type"] == "Stalled" and words in seen["message"]
        )

    def condition(self):
        """The one that is true, once status describes the present spec."""
        body = self.resource()
        if body["status"]["observedGeneration"] != body["metadata"]["generation"]:
            return None
        return next(each for each in body["status"]["conditions"] if each["status"] == "True")

    def resource(self):
        return self.release.get("workflows", self.name)

    @property
    def status(self):
        return self.resource()["status"]

    def delete(self, *options):
        self.release.kubectl("delete", "workflow", self.name, "--wait=false", *options)

    def remove(self):
        if self.resource() is not None:
            self.release.patch("workflow", self.name, {"spec": {"deletionPolicy": "Orphan"}})
            self.delete("--ignore-not-found")

    def name_of(self, hash):
        return f"{self.name}-{hash[:10]}"

    def owned(self, plural, labels=""):
        return self.release.list(plural, f"outlast.dev/workflow={self.name}{labels}")

    def version(self, hash):
        return self.release.get("workflowversions", self.name_of(hash))

    def version_status(self, hash, **expected):
        """The version's status, once it has these fields."""
        return eventually(
            lambda: (self.version(hash) or {}).get("status", {}),
            lambda seen: expected.items() <= seen.items(),
        )

    def phases(self):
        versions = self.owned("workflowversions")
        return {each["spec"]["hash"]: each.get("status", {}).get("phase") for each in versions}

    def replicas(self):
        """Of each Deployment, by hash."""
        return {
            each["metadata"]["annotations"]["outlast.dev/hash"]: each["spec"]["replicas"]
            for each in self.owned("deployments")
        }

    def pods(self, hash):
        return self.owned("pods", f",outlast.dev/version={hash[:10]}")

    def ready_pods(self, hash):
        return sorted(pod["metadata"]["name"] for pod in self.pods(hash) if is_ready(pod))

    def events(self, reason):
        fields = f"involvedObject.kind=Workflow,involvedObject.name={self.name},reason={reason}"
        return [event["message"] for event in self.release.list("events", fields=fields)]

    def start(self, input=None, **fields):
        reply = self.release.api.post("/runs", json={"workflow": self.name, "input": input, **fields})
        assert reply.status_code == 201, reply.text
        return reply.json()["id"]

    def waiting(self, count=1, input="go"):
        """Starts runs, and returns their ids once all of them wait."""
        runs = [self.start(input) for _ in range(count)]
        for run in runs:
            eventually(lambda run=run: self.run(run), lambda seen: seen["status"] == "waiting")
        return runs

    def run(self, run):
        return self.release.api.get(f"/runs/{run}").raise_for_status().json()

    def signal(self, run, name="go", payload=None):
        reply = self.release.api.post(f"/runs/{run}/signals/{name}", json=payload)
        assert reply.status_code == 202, reply.text

    def ended(self, run):
        return eventually(
            lambda: self.release.api.get(f"/runs/{run}", params={"wait": 20}).raise_for_status().json(),
            lambda seen: seen["status"] in ("completed", "failed", "cancelled"),
        )

    def result(self, run):
        ended = self.ended(run)
        assert ended["status"] == "completed", ended
        return ended["result"]

    def call(self, input=None):
        return self.result(self.start(input))

    def finish(self, run):
        self.signal(run)
        return self.result(run)

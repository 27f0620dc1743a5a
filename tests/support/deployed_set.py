"""A WorkflowSet on the cluster, seen as its owner sees it."""

from contextlib import suppress

from tests.support.cluster import eventually
from tests.support.deployed import Deployed

FLOW = """\
import outlast
from shop.stamps import stamp


@outlast.workflow
async def {name}(wait: str | None = None) -> str:
    if wait:
        await outlast.signal(wait)
    return f"{label}/{{await stamp()}}"
"""
STAMPS = """\
import outlast


@outlast.activity
async def stamp() -> str:
    return {stamp!r}
"""


def package(labels, stamp="a"):
    """A module for each workflow, whose runs give "label/stamp". Only the label is in its hash."""
    flows = {f"shop/{name}.py": FLOW.format(name=name, label=label) for name, label in labels.items()}
    return {"shop/__init__.py": "", "shop/stamps.py": STAMPS.format(stamp=stamp), **flows}


class DeployedSet(Deployed):
    def __init__(self, release, name, **spec):
        super().__init__(release, name, **{"entrypoint": "shop", **spec})

    def __getitem__(self, workflow):
        """For starting and following the runs of one of its workflows."""
        return Deployed(self.release, workflow)

    def manifest(self):
        return super().manifest() | {"kind": "WorkflowSet"}

    def resource(self):
        return self.release.get("workflowsets", self.name)

    def condition(self):
        """None too for the moment in which a deleted set is replaced by its like."""
        with suppress(TypeError):
            return super().condition()

    def serving(self):
        condition = eventually(self.condition, lambda seen: seen and seen["type"] != "Reconciling")
        assert condition["type"] == "Ready", condition
        return self.status["currentSource"]

    def delete(self, *options):
        self.release.kubectl("delete", "workflowset", self.name, "--wait=false", *options)

    def remove(self):
        if self.resource() is not None:
            self.release.patch("workflowset", self.name, {"spec": {"deletionPolicy": "Orphan"}})
            self.delete("--ignore-not-found")
            eventually(lambda: not (self.resource() or self.owned("workflows") or self.owned("deployments")))

    def owned(self, plural, labels=""):
        return self.release.list(plural, f"outlast.dev/set={self.name}{labels}")

    def jobs_created(self):
        """The kinds of all the Jobs that it and its workflows have had, by the Events of their pods."""
        events = self.release.list("events", fields="involvedObject.kind=Job,reason=SuccessfulCreate")
        members = [each["metadata"]["name"] for each in self.owned("workflows")]
        names = (each["involvedObject"]["name"].rsplit("-", 2) for each in events)
        return sorted(name[1] for name in names if name[0] in (f"{self.name}.set", *members))

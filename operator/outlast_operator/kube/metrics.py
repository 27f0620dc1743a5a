"""The operator's metrics. Only the leader exports the state of rollouts, so that each series exists once."""

from collections import Counter as Tally
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import Counter, Histogram
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from outlast._telemetry.process import ProcessMetrics
from outlast_operator.actions import Action
from outlast_operator.kube import names, resources
from outlast_operator.kube.client import Body, Kind
from outlast_operator.sets.actions import SetAction
from outlast_operator.sets.documents import SetStatus
from outlast_operator.status import Phase, WorkflowStatus


@dataclass(frozen=True)
class _Version:
    workflow: str
    phase: str
    parked: bool
    overdue: bool


class Metrics(Collector):
    def __init__(self, is_leading: Callable[[], bool]) -> None:
        self._is_leading = is_leading
        self._workflows: dict[str, WorkflowStatus] = {}
        self._names: dict[str, str] = {}
        """The name in Postgres of each Workflow, which the other services' metrics use too."""
        self._sets: dict[str, SetStatus] = {}
        self._versions: dict[str, _Version] = {}
        self.process = ProcessMetrics("operator")
        self.registry = self.process.registry
        self.registry.register(self)
        self._passes = Counter(
            "outlast_operator_reconciles", "Passes over one workflow.", ["outcome"], registry=self.registry
        )
        self._seconds = Histogram(
            "outlast_operator_reconcile_duration_seconds", "Time of one pass.", registry=self.registry
        )
        self._actions = Counter(
            "outlast_operator_actions", "Actions that passes carried out.", ["action"], registry=self.registry
        )
        for outcome in ("ok", "error"):
            self._passes.labels(outcome)
        for action in get_args(Action | SetAction):
            self._actions.labels(action.__name__)

    def on_pass(
        self, workflow: str, seconds: float, actions: Sequence[object], error: Exception | None
    ) -> None:
        self._passes.labels("ok" if error is None else "error").inc()
        self._seconds.observe(seconds)
        for action in actions:
            self._actions.labels(type(action).__name__).inc()

    def on_document(self, kind: Kind, body: Body, exists: bool) -> None:
        name, status = body["metadata"]["name"], body.get("status", {})
        if not exists:
            self._forget(kind, name)
        elif kind is Kind.SET:
            self._sets[name] = SetStatus.model_validate(status)
        elif kind is Kind.WORKFLOW:
            self._names[name] = member.name if (member := resources.membership(body)) else name
            self._workflows[name] = WorkflowStatus.model_validate(status)
        else:
            flags = status.get("parked", False), status.get("overdue", False)
            self._versions[name] = _Version(body["spec"]["workflow"], status.get("phase", "Pending"), *flags)

    def _forget(self, kind: Kind, name: str) -> None:
        if kind is Kind.SET:
            self._sets.pop(name, None)
        elif kind is Kind.WORKFLOW:
            self._workflows.pop(name, None)
            self._names.pop(name, None)
        else:
            self._versions.pop(name, None)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("outlast_operator_leader", "1 on the leading operator.", self._is_leading())
        if self._is_leading():
            yield from self._rollouts()
            yield from self._drains()

    def _rollouts(self) -> Iterator[Metric]:
        conditions = _gauge("workflow_condition", "1 where the Workflow's condition is true.", "condition")
        weights = _gauge("canary_weight_ratio", "The share of new runs that a canary takes.")
        stranded = _gauge("stranded_versions", "Versions that are in use and cannot get a worker.")
        for name, of_set in self._sets.items():
            for condition in of_set.conditions:
                conditions.add_metric([names.set_group(name), condition.type], condition.status == "True")
        for resource, status in self._workflows.items():
            name = self._names[resource]
            stranded.add_metric([name], status.stranded_versions)
            weights.add_metric([name], status.canary.weight / 100 if status.canary else 0)
            for condition in status.conditions:
                conditions.add_metric([name, condition.type], condition.status == "True")
        yield from (conditions, weights, stranded)

    def _drains(self) -> Iterator[Metric]:
        versions = self._versions.values()
        by_phase = Tally((version.workflow, version.phase) for version in versions)
        parked_in = Tally(version.workflow for version in versions if version.parked)
        overdue_in = Tally(version.workflow for version in versions if version.overdue)
        phases = _gauge("versions", "WorkflowVersions by phase.", "phase")
        parked = _gauge("parked_versions", "Versions whose workers are stopped until a run needs them.")
        overdue = _gauge("overdue_versions", "Versions that still drain after drain.deadline.")
        for resource, name in self._names.items():
            parked.add_metric([name], parked_in[resource])
            overdue.add_metric([name], overdue_in[resource])
            for phase in get_args(Phase):
                phases.add_metric([name, phase], by_phase[resource, phase])
        yield from (phases, parked, overdue)


def _gauge(name: str, help: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"outlast_operator_{name}", help, labels=["workflow", *labels])

"""A platform and a store as plain data, for driving the planner through time.

Images stand for code: `a1` and `a2` are two sources with the hash `a`.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from outlast._model.duration import to_seconds
from outlast_operator import actions as a
from outlast_operator.jobs import Inspected, InspectJob, Replayed, Running
from outlast_operator.observed import (
    Decision,
    Desired,
    Failure,
    Observed,
    Outage,
    Platform,
    Route,
    Stored,
    StoredVersion,
    VersionRecord,
    Workers,
)
from outlast_operator.planner import plan
from outlast_operator.spec import VersionSpec, WorkflowSpec
from outlast_operator.status import Cause, SchemaIdentity, WorkflowStatus

SCHEMA = SchemaIdentity(id="id-1", name="schema outlast of database shop")


class World:
    def __init__(self):
        self.now = datetime(2030, 1, 1, tzinfo=UTC)
        self.desired = None
        self.settings = {}
        self.status = WorkflowStatus()
        self.records, self.workers, self.jobs = {}, {}, {}
        self.route, self.versions, self.schedules = Route(), {}, ()
        self.identity, self.rollout, self.sources = SCHEMA, None, {}
        self.canaries, self.canary_images = {}, {}
        self.needs, self.platform_needs = {}, frozenset()
        self.fails = lambda action: None
        """Gives the `Failure` of an action that fails."""
        self.failures = {}
        self.outage = False
        self.released = False
        self.started_jobs, self.images = {}, {}
        self.inspections, self.drifts, self.crashes = {}, {}, {}
        """The failures to inject, by image."""

    # What people and runs do

    def apply_spec(self, image=None, **settings):
        self.settings |= settings | ({"image": image} if image else {})
        spec = WorkflowSpec.model_validate({"entrypoint": "shop:checkout", **self.settings})
        before = self.desired or Desired("checkout", spec, 0)
        self.desired = replace(before, spec=spec, generation=before.generation + 1)

    def deploy(self, image=None, **settings):
        self.apply_spec(image, **settings)
        self.settle()

    def delete(self):
        self.desired = replace(self.desired, deleting=True)

    def lose_resources(self):
        """The namespace is lost, or the Workflow deleted, and the same manifest is applied again."""
        self.records, self.workers, self.jobs, self.canaries = {}, {}, {}, {}
        self.apply_again()

    def apply_again(self):
        self.status, self.released, self.failures = WorkflowStatus(), False, {}
        self.desired = Desired("checkout", self.desired.spec)

    def swap_database(self, other=None):
        """To an empty one, or to one that this method gave earlier."""
        before = self.identity, self.route, self.versions, self.schedules, self.rollout, self.sources
        empty = (
            SchemaIdentity(id="id-2", name="schema outlast_shop of database own"),
            Route(),
            {},
            (),
            None,
            {},
        )
        self.identity, self.route, self.versions, self.schedules, self.rollout, self.sources = other or empty
        return before

    def change_chart_values(self):
        self.workers = {hash: replace(each, source="") for hash, each in self.workers.items()}

    def edit_version(self, hash, image):
        record = self.records[hash]
        spec = VersionSpec.of("checkout", hash, record.spec.source.with_image(image))
        self.records[hash] = replace(record, spec=spec)

    def set_stored(self, hash, **fields):
        self.versions[hash] = replace(self.versions[hash], **fields)

    def set_runs(self, hash, **runs):
        work = runs.get("pending", 0) + runs.get("running", 0)
        self.set_stored(hash, runs={status: count for status, count in runs.items() if count}, work=work)

    def decide(self, hash, verb):
        self.wait("1s")
        self.set_stored(hash, decision=Decision(verb, self.now))

    def wait(self, duration):
        self.now += timedelta(seconds=to_seconds(duration))

    # What the platform does by itself

    def finish_jobs(self):
        for key, state in self.jobs.items():
            if isinstance(state, Running):
                job = self.started_jobs[key]
                image = job.source.image
                if isinstance(job, InspectJob):
                    self.jobs[key] = self.inspections.get(image, Inspected(image[0]))
                else:
                    self.jobs[key] = self.drifts.get(image, Replayed())

    def start_workers(self):
        for deployments, images in ((self.workers, self.images), (self.canaries, self.canary_images)):
            for hash, workers in deployments.items():
                count = 1 if workers.replicas is None else workers.replicas
                if count and (failure := self.crashes.get(images[hash])):
                    deployments[hash] = replace(workers, failure=failure)
                else:
                    deployments[hash] = replace(workers, ready=count, outdated=0, failure=None)
                    if count and not workers.ready:
                        self.versions.setdefault(hash, StoredVersion("Pending"))

    # The operator

    def observe(self):
        resources = map(dict, (self.records, self.workers, self.jobs, self.canaries))
        platform = Platform(self.status, *resources, needs=self.platform_needs)
        versions = {
            hash: replace(each, source=kept, source_digest=kept.digest, needs=self.needs[hash])
            if (kept := self.sources.get(hash))
            else each
            for hash, each in self.versions.items()
        }
        stored = Stored(self.identity, self.route, versions, self.schedules, self.rollout)
        return Observed(
            platform, Outage("connection refused") if self.outage else stored, dict(self.failures)
        )

    def plan(self):
        return [] if self.released else plan(self.desired, self.observe(), self.now)

    def step(self):
        """One pass. Gives a line for each action, but for those that only copy state to Postgres."""
        return [text for text in self.whole_step() if not text.startswith("keep ")]

    def whole_step(self):
        lines = []
        while True:
            for action in self.plan():
                if not self.attempt(action):
                    lines.append(f"FAILED {line(action)}")
                    break
                lines.append(line(action))
            else:
                self.failures = {key: each for key, each in self.failures.items() if each.held}
                return lines

    def attempt(self, action):
        key, failure = a.key_of(action), self.fails(action)
        before = self.failures.pop(key, None)
        assert before is None or not before.held, f"{action} was tried again too soon"
        if failure:
            self.failures[key] = replace(
                failure, attempts=before.attempts + 1 if before else failure.attempts
            )
        else:
            self.apply(action)
        return not failure

    def retry(self):
        """The time comes to try the failed actions again."""
        self.failures = {key: replace(each, held=False) for key, each in self.failures.items()}

    def settle(self):
        for _ in range(30):
            self.finish_jobs()
            self.start_workers()
            if not self.whole_step():
                return
        raise AssertionError(f"the plan never becomes empty: {self.whole_step()}")

    def apply(self, action):
        match action:
            case a.StartJob(job):
                self.started_jobs[job.key] = job
                self.jobs.setdefault(job.key, Running(self.now))
            case a.RemoveJob(key):
                self.jobs.pop(key, None)
            case a.WriteVersion(spec):
                self.records[spec.hash] = replace(self.records.get(spec.hash, VersionRecord(spec)), spec=spec)
            case a.WriteVersionStatus(hash, status) if hash in self.records:
                self.records[hash] = replace(self.records[hash], status=status)
            case a.DeleteVersion(hash):
                self.records.pop(hash, None)
            case a.RunWorkers(hash, source, replicas, protected, has_budget):
                workers = _running(self.workers.get(hash), source, replicas)
                self.workers[hash], self.images[hash] = (
                    replace(
                        workers,
                        protected=workers.protected if protected is None else protected,
                        has_budget=None if workers.has_budget is None else has_budget,
                    ),
                    source.image,
                )
            case a.RunCanary(hash, source, replicas):
                self.canaries[hash] = _running(self.canaries.get(hash), source, replicas)
                self.canary_images[hash] = source.image
            case a.RemoveCanary(hash):
                self.canaries.pop(hash, None)
            case a.KeepSource(hash, source, needs):
                self.sources[hash], self.needs[hash] = source, needs
            case a.KeepRollout(state):
                self.rollout = state
            case a.SetShare(hash, share):
                self.set_stored(hash, share=share)
            case a.RemoveWorkers(hash):
                self.workers.pop(hash, None)
            case a.WriteStatus(status):
                self.status = status
            case a.Release():
                self.released = True
            case a.SetRoute(route):
                self._set_route(route)
            case a.SetPhase(hash, phase) if hash in self.versions:
                self.set_stored(hash, phase=phase)
            case a.Retire(hash) if hash in self.versions:
                if not self.versions[hash].open_runs and hash not in (self.route.current, self.route.canary):
                    self.set_stored(hash, closed=True, phase="Retired")
            case a.Forget(hash) if hash in self.versions and self.versions[hash].closed:
                del self.versions[hash]
                self.sources.pop(hash, None)
            case a.SetSchedules(schedules):
                self.schedules = schedules

    def _set_route(self, route):
        for hash in filter(None, (self.route.current, self.route.canary)):
            self.set_stored(hash, phase="Draining")
        for hash, phase in ((route.current, "Current"), (route.canary, "Canary")):
            if hash:
                self.set_stored(hash, phase=phase, closed=False)
        self.route = route

    # What people read

    def phases(self):
        return {hash: record.status.phase for hash, record in self.records.items()}

    def state(self):
        (true,) = (condition for condition in self.status.conditions if condition.status == "True")
        return f"{true.type}: {true.reason}"

    def message(self, hash=None):
        return self.records[hash].status.message if hash else self.status.conditions[0].message


def _running(before, source, replicas):
    before = before or Workers(source.digest, replicas)
    if before.source != source.digest:
        return Workers(source.digest, replicas, outdated=before.serving)
    return replace(
        before, replicas=replicas, ready=before.ready if replicas is None else min(before.ready, replicas)
    )


def failure(message="the webhook is down", refused=False, attempts=3):
    reason = "PodRefused" if refused else "ActionFailed"
    return Failure(Cause(reason=reason, message=message, transient=True), refused, attempts)


def line(action):
    match action:
        case a.KeepSource(hash, source):
            return f"keep {source.image} for {hash}"
        case a.KeepRollout():
            return "keep the rollout"
        case a.RunCanary(hash, source, replicas):
            return f"run {replicas} canary of {hash} from {source.image}"
        case a.SetShare(hash, share):
            return f"share {share.weight} of {hash}"
        case a.StartJob(job):
            return f"{job.key.partition('-')[0]} {job.source.image}"
        case a.RemoveJob(key):
            return f"remove {key.partition('-')[0]} job"
        case a.WriteVersion(spec):
            return f"write {spec.hash} from {spec.image}"
        case a.WriteVersionStatus(hash, status):
            return f"{hash} is {status.phase}" + (f", {status.roll.stage}" if status.roll else "")
        case a.RunWorkers(hash, source, replicas):
            return f"run {replicas} of {hash} from {source.image}"
        case a.WriteStatus(status):
            (true,) = (condition for condition in status.conditions if condition.status == "True")
            return f"{true.type}: {true.reason}"
        case a.Announce(reason, _, warning):
            return f"{'warn' if warning else 'say'} {reason}"
        case a.SetRoute(Route(current, canary, weight)):
            return f"route to {current}" + (f", {weight}% to {canary}" if canary else "")
        case a.SetSchedules(schedules):
            return f"schedule {[schedule.name for schedule in schedules]}"
        case _:
            return " ".join([type(action).__name__, *map(str, vars(action).values())])


def serving(image="a1", **settings):
    """A world whose first version is current and settled."""
    world = World()
    world.deploy(image, **settings)
    return world


def draining(**settings):
    """A world where `b` is current, and `a` keeps three waiting runs."""
    world = serving("a1", **settings)
    world.set_runs("a", waiting=3)
    world.deploy("b1")
    return world

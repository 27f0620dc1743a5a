"""A WorkflowSet with its members, pools and Postgres as plain data, for driving both planners through time.

An image spells out its code: `order=a refund=b 1` has the workflows `order` at hash `a` and `refund` at hash
`b`. Its other words stand for all that is outside the hashes, and `crashes` keeps its workers from starting.
The hash `!` fails the determinism check.
"""

from dataclasses import replace

from outlast_operator import actions as a
from outlast_operator.formatting import canary_marker, pool_marker
from outlast_operator.jobs import (
    Inspected,
    InspectedSet,
    InspectJob,
    Replayed,
    ReplayedSet,
    ReplaySetJob,
    Running,
    for_workflow,
)
from outlast_operator.observed import Assignment, Desired, Outage, StoredVersion, Workers
from outlast_operator.sets.actions import WriteMember, WriteSetStatus, key_of
from outlast_operator.sets.documents import MemberSpec, SetSpec, SetStatus, spec_from
from outlast_operator.sets.observed import Load, SetDesired, SetObserved, SetPlatform, SetStored, WorkflowView
from outlast_operator.sets.planner import plan_set
from outlast_operator.spec import Source
from outlast_operator.status import Cause, WorkflowStatus
from tests.support.planner_world import SCHEMA, World

CRASH = Cause(reason="WorkerCrashed", message="exit 1")
NOT_DETERMINISTIC = Cause(reason="NotDeterministic", message="time.time")


def code_of(image):
    return dict(word.split("=") for word in image.split() if "=" in word)


class Member(World):
    """One workflow. It outlives its resource, as its rows in Postgres do."""

    def __init__(self, shop, name):
        super().__init__()
        self.shop, self.name, self.policy, self.assignments = shop, name, {}, {}
        self.released = True

    def write(self, spec, policy=None, member=None):
        if self.released:
            self.status, self.released, self.failures, self.desired = WorkflowStatus(), False, {}, None
        generation = self.desired.generation + 1 if self.desired else 1
        self.policy = policy or {}
        self.desired = Desired(self.name, spec, generation, bool(member and member.leaving), member=member)
        self.desired = replace(self.desired, accepted_schema=member and member.accepted_schema)

    def observe(self):
        shop = self.shop
        self.now, self.outage, self.identity = shop.now, shop.outage, shop.identity
        for hash in self.versions:
            self.set_stored(hash, hosts=frozenset(shop.hosts(self.name, hash)))
        observed, pools = super().observe(), dict(shop.pools)
        for each in shop.status.sources:
            if each.failure and not (pool := pools.get(each.source, Workers(each.source, 0))).serving:
                pools[each.source] = replace(pool, failure=each.failure)
        stored = observed.store
        stored = stored if self.outage else replace(stored, assignments=tuple(self.assignments.values()))
        return replace(observed, platform=replace(observed.platform, pools=pools), store=stored)

    def plan(self):
        self.now = self.shop.now
        return super().plan()

    def finish_jobs(self):
        for key, state in self.jobs.items():
            if isinstance(state, Running):
                job = self.started_jobs[key]
                result = self.shop.result_of(job, self.name)
                self.jobs[key] = result if job.source.workflow_set else for_workflow(result, self.name)

    def apply(self, action):
        rows = self.assignments
        match action:
            case a.Assign(hash, source, role, replicas):
                self._relabel(hash, [role], "outdated" if role == "main" else None, but=source.digest)
                before = rows.get((hash, source.digest))
                since = before.since if before and before.replicas else self.now
                rows[hash, source.digest] = Assignment(hash, source.digest, "shop", role, replicas, since)
                self.shop.sources[source.digest] = source
            case a.Outdate(hash):
                self._relabel(hash, ["main"], "outdated")
            case a.Unassign(hash, roles):
                self._relabel(hash, roles, None)
            case _:
                super().apply(action)
                self.shop.started += [action.job] if isinstance(action, a.StartJob) else []

    def _relabel(self, hash, roles, role, but=None):
        for key, row in list(self.assignments.items()):
            if row.hash == hash and row.role in roles and row.pool != but:
                self.assignments[key] = replace(row, role=role)
                if role is None:
                    del self.assignments[key]

    def claimers(self, hash):
        """The images whose ready workers would claim some of the version's runs, as `buckets_of` decides."""
        share, shop = self.versions[hash].share, self.shop
        marker = share and (share.marker or canary_marker(hash))
        hosts = {pool_marker(pool): shop.sources[pool].image for pool in shop.serving(self.name, hash)}
        own = {self.images[hash]} if hash in self.workers and self.workers[hash].ready else set()
        return own | {image for host, image in hosts.items() if host != marker or share.weight}


class Shop:
    def __init__(self):
        self.now, self.identity, self.outage = World().now, SCHEMA, False
        self.desired, self.status = SetDesired("shop", generation=0, exists=False), SetStatus()
        self.members, self.pools, self.sources, self.lists, self.jobs = {}, {}, {}, {}, {}
        self.started, self.said, self.busy = [], [], set()
        self.has_bad_chart_values = False
        self.drifts, self.broken = {}, {}
        """The causes to inject: by image and workflow, and by image."""
        self.fails, self.failures = lambda action: None, {}

    def __getitem__(self, name):
        return self.members.setdefault(name, Member(self, name))

    # What people do

    def apply_spec(self, image=None, workflows=None, **policy):
        before = self.desired.spec
        spec = SetSpec(
            source=Source(entrypoint="shop", image=image or before.source.image, workflow_set="shop"),
            policy=before.policy | policy,
            workflows=before.workflows if workflows is None else workflows,
        )
        self.desired = SetDesired("shop", spec, self.desired.generation + 1)

    def deploy(self, *arguments, **fields):
        self.apply_spec(*arguments, **fields)
        self.settle()
        return self

    def lone_workflow(self, name, function, image, **policy):
        self[name].write(spec_from(Source(entrypoint=f"shop:{function}", image=image), policy), policy)
        self.settle()

    def delete(self):
        self.desired = replace(self.desired, deleting=True)

    def lose_namespace(self):
        """The same manifest is applied again."""
        self.status, self.pools, self.lists, self.jobs, self.failures = SetStatus(), {}, {}, {}, {}
        self.desired = SetDesired("shop", self.desired.spec)
        for member in self.members.values():
            member.records, member.workers, member.jobs, member.canaries = {}, {}, {}, {}
            member.released = True

    def wait(self, duration):
        clock = World()
        clock.now = self.now
        clock.wait(duration)
        self.now = clock.now
        self.failures = {key: replace(each, held=False) for key, each in self.failures.items()}
        for member in self.members.values():
            member.now = self.now
            member.retry()

    # What the platform does by itself

    def result_of(self, job, name=None):
        image = job.source.image
        if isinstance(job, InspectJob):
            code = code_of(image).items()
            found = {name: NOT_DETERMINISTIC if hash == "!" else Inspected(hash) for name, hash in code}
            return self.broken.get(image) or InspectedSet(found, None, "")
        names = [each.workflow for each in job.samples] if isinstance(job, ReplaySetJob) else [name]
        return ReplayedSet({name: self.drifts.get((image, name), Replayed()) for name in names})

    def finish_jobs(self):
        for key, (job, state) in self.jobs.items():
            self.jobs[key] = job, self.result_of(job) if isinstance(state, Running) else state
        for member in self.members.values():
            member.finish_jobs()

    def start_workers(self):
        """Pods start, and read their lists."""
        self.lists = {}
        for pool, workers in self.pools.items():
            count = 1 if workers.replicas is None else workers.replicas
            crashes = ("crashes" in self.sources[pool].image or self.has_bad_chart_values) and count > 0
            hosts = frozenset(f"{pool_marker(pool)}-{number}" for number in range(count))
            self.pools[pool] = replace(
                workers, ready=0 if crashes else count, failure=CRASH if crashes else None, hosts=hosts
            )
            if self.pools[pool].ready:
                self.lists[pool] = {(name, row.hash) for name, row in self.rows() if row.pool == pool}
                for name, hash in self.lists[pool]:
                    self[name].versions.setdefault(hash, StoredVersion("Pending"))
        for member in self.members.values():
            member.start_workers()

    def rows(self):
        return [(name, row) for name, each in self.members.items() for row in each.assignments.values()]

    def serving(self, name, hash):
        ready = (pool for pool, workers in self.pools.items() if workers.ready)
        return [pool for pool in ready if (name, hash) in self.lists.get(pool, ())]

    def hosts(self, name, hash):
        return [host for pool in self.serving(name, hash) for host in self.pools[pool].hosts]

    # The operator

    def observe(self):
        views = {
            name: WorkflowView(
                MemberSpec(source=each.desired.spec.source, policy=each.policy, member=each.desired.member),
                each.desired.generation,
                each.status,
                {hash: record.status.open_runs for hash, record in each.records.items()},
            )
            for name, each in self.members.items()
            if not each.released
        }
        jobs = {key: state for key, (_, state) in self.jobs.items()}
        known = frozenset(n for n, each in self.members.items() if each.rollout and each.rollout.workflow_set)
        stored = SetStored(self.identity, [self._load(*each) for each in self.rows()], self.sources, known)
        platform = SetPlatform(self.status, views, dict(self.pools), jobs)
        return SetObserved(platform, Outage("refused") if self.outage else stored, dict(self.failures))

    def _load(self, name, row):
        version = self[name].versions.get(row.hash, StoredVersion("Pending"))
        busy = frozenset(self.busy).intersection(self.hosts(name, row.hash))
        return Load(name, row, version.phase in ("Pending", "Current", "Canary"), version.work, busy)

    def plan(self):
        return plan_set(self.desired, self.observe(), self.now)

    def step(self, crash_after=None):
        """One pass over the set alone. Returns what it did."""
        done = []
        for action in self.plan()[:crash_after]:
            key, failure = key_of(action), self.fails(action)
            before = self.failures.pop(key, None)
            assert before is None or not before.held, f"{action} was tried again too soon"
            if failure:
                self.failures[key] = failure
                return [*done, action, *self.step(crash_after)]
            self.apply(action)
            done.append(action)
        self.failures = {key: each for key, each in self.failures.items() if each.held}
        return done

    def step_all(self):
        done = self.step()
        return done + [line for each in list(self.members.values()) for line in each.whole_step()]

    def settle(self):
        for _ in range(40):
            self.finish_jobs()
            self.start_workers()
            if not (done := self.step_all()):
                return
        raise AssertionError(f"the plans never become empty: {done}")

    def apply(self, action):
        match action:
            case a.StartJob(job):
                self.started.append(job)
                self.jobs[job.key] = job, Running(self.now)
            case a.RemoveJob(key):
                del self.jobs[key]
            case a.RunWorkers(pool, _, replicas, protected):
                before = self.pools.get(pool, Workers(pool, replicas))
                ready = before.ready if replicas is None else min(before.ready, replicas)
                protected = before.protected if protected is None else protected
                self.pools[pool] = replace(
                    before, source=pool, replicas=replicas, ready=ready, protected=protected
                )
            case a.RemoveWorkers(pool):
                del self.pools[pool]
            case WriteMember(name, spec):
                self[name].write(spec_from(spec.source, spec.policy), spec.policy, spec.member)
            case WriteSetStatus(status):
                self.status = status
            case a.Announce(reason):
                self.said.append(reason)
            case a.Release():
                self.desired, self.status = replace(self.desired, exists=False, deleting=False), SetStatus()

    # What people read

    def state(self):
        return World.state(self)

    def message(self):
        return self.status.conditions[0].message

    def deployments(self):
        """Each one's replicas and list of versions, by its image."""
        return {
            self.sources[pool].image: (
                workers.replicas,
                " ".join(sorted(f"{name}={row.hash}" for name, row in self.rows() if row.pool == pool)),
            )
            for pool, workers in self.pools.items()
        }

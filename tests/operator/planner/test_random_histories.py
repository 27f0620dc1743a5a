"""Random deploys, starts, crashes, failing actions, losses and swapped databases, from a fixed seed."""

from dataclasses import replace

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from outlast_operator import actions
from outlast_operator.planner import plan
from outlast_operator.status import CANARY_VERDICTS, Cause, Outcomes
from tests.support.planner_world import World, failure

IMAGES = st.sampled_from(["a1", "a2", "b1", "b2", "c1", "d1", "a-crashes", "b-drifts", "e-crashes", "f-bad"])
SETTINGS = st.fixed_dictionaries(
    {
        "historyLimit": st.sampled_from([0, 1, 10]),
        "rollout": st.sampled_from([{}, {"steps": [{"weight": 50, "pause": "1m"}]}]),
        "scaling": st.sampled_from([{}, {"minReplicas": 0}]),
    }
)
CHOICE = st.integers(0, 11)
FALLIBLE = st.sampled_from([kind for kind in actions.Action.__args__ if kind is not actions.Announce])
REMOVALS = actions.RemoveWorkers | actions.DeleteVersion | actions.Retire | actions.Forget | actions.Release
CRASH = Cause(reason="WorkerCrashed", message="exit 1")
CLEANED_UP = Cause(reason="ImagePullFailed", message="not found", transient=True)


class Rollouts(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.world = world = World()
        world.crashes = dict.fromkeys(["a-crashes", "e-crashes"], CRASH)
        world.drifts = {"b-drifts": Cause(reason="ReplayDrift", message="drift")}
        world.inspections = {"f-bad": Cause(reason="LoadFailed", message="SyntaxError")}
        self.earlier = []
        """What a lagging cache might still show: platforms since the operator's own last write."""
        self.right_database = None
        """While the operator reads another one."""
        self.lost = set()
        """Versions whose resources went with the namespace or an `Orphan`, and are not back yet."""
        self.rejected = None
        """The image whose canary was rolled back, once Postgres has that verdict."""

    def pick(self, hashes, choice):
        return sorted(hashes)[choice % len(hashes)]

    def add_runs(self, hash, count, status="waiting"):
        self.world.set_runs(hash, **{status: self.world.versions[hash].open_runs + count})

    @initialize(image=st.sampled_from(["a1", "b1"]), spec=SETTINGS)
    def first_deploy(self, image, spec):
        self.world.deploy(image, **spec)

    @precondition(lambda self: not self.world.desired.deleting)
    @rule(image=IMAGES, spec=SETTINGS, rounds=st.integers(0, 7))
    def deploy(self, image, spec, rounds):
        self.world.apply_spec(image, **spec)
        self.rejected = None
        self.operate(rounds)

    @rule(rounds=st.integers(1, 4))
    def operate(self, rounds):
        for _ in range(rounds):
            self.reconcile(None, 0, None)
            self.platform_works()

    @precondition(lambda self: self.world.route.current)
    @rule(choice=CHOICE, status=st.sampled_from(["waiting", "pending"]))
    def start(self, choice, status="waiting"):
        """Starts a run, on the routed version or by name on any open version that the operator has seen."""
        world = self.world
        known = [hash for hash, each in world.versions.items() if not each.closed and hash in world.sources]
        self.add_runs(self.pick(known, choice), 1, status)

    @precondition(lambda self: any(version.runs for version in self.world.versions.values()))
    @rule(choice=CHOICE)
    def finish(self, choice):
        versions = self.world.versions
        self.add_runs(self.pick([hash for hash in versions if versions[hash].runs], choice), -1)

    @precondition(
        lambda self: self.world.status.canary and self.world.status.canary.hash in self.world.versions
    )
    @rule(verdict=st.sampled_from([Outcomes(20, completed=20), Outcomes(20, failed=20), "abort"]))
    def canary_is_judged(self, verdict):
        canary = self.world.status.canary
        if verdict == "abort":
            self.world.decide(canary.hash, verdict)
        else:
            self.world.set_stored(
                canary.hash, **{"canary_outcomes" if canary.source else "outcomes": verdict}
            )
        self.reconcile(None, 0, None)

    @precondition(lambda self: self.world.records)
    @rule(choice=CHOICE, image=IMAGES)
    def hotfix(self, choice, image):
        hash = self.pick(self.world.records, choice)
        if self.world.records[hash].status.serving is not None:
            self.world.edit_version(hash, image)
            self.rejected = None

    @rule()
    def platform_works(self):
        self.earlier.append(self.world.observe().platform)
        self.world.finish_jobs()
        if self.right_database is None:
            self.world.start_workers()

    @rule(duration=st.sampled_from(["1s", "2m", "11m"]))
    def time_passes(self, duration):
        self.world.wait(duration)
        self.world.retry()

    @rule(choice=CHOICE)
    def outage(self, choice):
        self.world.outage = choice < 3

    @rule(kinds=st.lists(FALLIBLE, max_size=2), refused=st.booleans(), attempts=st.sampled_from([1, 3]))
    def actions_fail(self, kinds, refused, attempts):
        failing = failure(refused=refused, attempts=attempts)
        self.world.fails = lambda action: failing if type(action) in kinds else None

    @precondition(lambda self: self.world.route.current and not self.world.desired.deleting)
    @rule(image=IMAGES, choice=CHOICE)
    def a_run_is_due_while_a_deploy_fails(self, image, choice):
        """The rules alone seldom bring a parked version, a failing action and a due run together."""
        self.operate(1)
        self.time_passes("2m")
        self.operate(1)
        fails, self.world.fails = (
            self.world.fails,
            lambda action: isinstance(action, actions.StartJob) and failure(),
        )
        self.start(choice, "pending")
        self.deploy(image, {}, 1)
        self.world.fails = fails

    @rule()
    def chart_values_change(self):
        self.world.change_chart_values()
        self.earlier.clear()

    @precondition(lambda self: self.world.workers)
    @rule(choice=CHOICE)
    def an_image_is_cleaned_up(self, choice):
        world = self.world
        hash = self.pick(world.workers, choice)
        world.crashes.setdefault(world.images[hash], CLEANED_UP)
        world.workers[hash] = replace(world.workers[hash], ready=0, outdated=0)
        self.platform_works()
        self.earlier.clear()

    @precondition(lambda self: self.right_database is None)
    @rule(choice=CHOICE, policy=st.sampled_from(["Drain", "Orphan"]))
    def deletion_or_loss(self, choice, policy):
        world = self.world
        if world.desired.deleting:
            world.apply_again()
            self.earlier.clear()
        elif choice < 4:
            self.lost |= world.versions.keys()
            world.lose_resources()
            self.earlier.clear()
        elif choice < 8:
            spec = world.desired.spec.model_copy(update={"deletion_policy": policy})
            world.desired = replace(world.desired, spec=spec, deleting=True)
            self.lost |= world.versions.keys() if policy == "Orphan" else set()

    @precondition(lambda self: self.world.status.database and not self.world.desired.deleting)
    @rule(choice=CHOICE)
    def swap_database(self, choice):
        if self.right_database is not None:
            self.world.swap_database(self.right_database)
            self.right_database = None
        elif choice < 4:
            self.right_database = self.world.swap_database()

    @rule(crash_after=st.none() | st.integers(0, 6), lag=st.integers(0, 2), racing=st.none() | CHOICE)
    def reconcile(self, crash_after, lag, racing):
        """Plans from a stale observation, lets a start race with the plan, and may crash between actions."""
        world = self.world
        if world.released:
            return
        observed = world.observe()
        if is_stale := 0 < lag <= len(self.earlier):
            observed = replace(observed, platform=self.earlier[-lag])
        planned = plan(world.desired, observed, world.now)
        if racing is not None and world.route.current:
            self.start(racing)
        orphans = world.desired.deleting and world.desired.spec.deletion_policy == "Orphan"
        if world.outage and not orphans:
            assert not [action for action in planned if isinstance(action, REMOVALS)]
        if self.right_database is not None and not world.outage:
            assert all(isinstance(action, actions.WriteStatus | actions.Announce) for action in planned)
        for action in planned[:crash_after]:
            has_succeeded = world.attempt(action)
            self.earlier.clear()
            self.no_run_loses_its_version()
            if not has_succeeded:
                self.reconcile(crash_after, 0, None)
                return
        world.failures = {key: each for key, each in world.failures.items() if each.held}
        if crash_after is None and not is_stale and racing is None and not world.released:
            self.ready_is_true()
            self.due_runs_get_workers()

    def due_runs_get_workers(self):
        """After a whole pass, only a version's own failed actions can have kept it from waking."""
        world = self.world
        if world.outage or self.right_database is not None or world.desired.deleting:
            return
        excused = {key.hash for key in world.failures if key.action in ("WriteVersion", "RunWorkers")}
        for hash, version in world.versions.items():
            if version.work and hash not in excused:
                assert world.workers[hash].replicas > 0

    def ready_is_true(self):
        """After a whole pass, a Workflow is never `Ready` while one of its open runs cannot get a worker."""
        world = self.world
        if actions.key_of(actions.WriteStatus(world.status)) in world.failures:
            return
        if world.state() != "Ready: Serving":
            return
        assert self.right_database is None and not world.outage
        for hash, version in world.versions.items():
            if version.open_runs or hash == world.route.current:
                workers = world.workers[hash]
                assert hash in world.records
                assert workers.serving or workers.failure is None or workers.replicas == 0
                assert workers.replicas > 0 or not version.work

    @invariant()
    def no_run_loses_its_version(self):
        world = self.world
        if self.right_database is not None:
            return
        self.lost = {hash for hash in self.lost if world.desired.deleting or hash not in world.workers}
        routed = {world.route.current, world.route.canary} - {None}
        for hash, version in world.versions.items():
            if version.open_runs or hash in routed:
                assert not version.closed
                assert world.sources[hash].image[0] == hash, "Postgres could not rebuild it"
                assert hash in world.records or hash in self.lost or not version.open_runs
                assert world.images[hash][0] == hash, "workers run the code of another version"
        if world.released and world.desired.spec.deletion_policy != "Orphan":
            assert not world.versions

    @invariant()
    def a_verdict_stands(self):
        world = self.world
        if self.right_database is not None:
            return
        setback = world.status.setback
        if setback and setback.cause.reason in CANARY_VERDICTS and setback.spec == world.desired.spec_digest:
            is_kept = world.rollout and world.rollout.verdict and not world.failures
            self.rejected = world.desired.spec.image if is_kept else self.rejected
        if world.rollout is None:
            self.rejected = None
        if self.rejected and world.desired.spec.deletion_policy == "Drain":
            assert world.status.canary is None
            assert world.sources.get(world.route.current) != world.desired.spec.source

    def teardown(self):
        world = self.world
        if world.desired is None:
            return
        if self.right_database is not None:
            self.swap_database(0)
        if world.desired.spec.deletion_policy == "Orphan" and world.desired.deleting:
            world.apply_again()
        world.outage, world.fails = False, lambda action: None
        world.crashes = {image: cause for image, cause in world.crashes.items() if cause is CRASH}
        world.retry()
        for hash, version in list(world.versions.items()):
            world.set_runs(hash, pending=version.open_runs)
        world.settle()
        self.no_run_loses_its_version()
        for hash, version in world.versions.items():
            assert not version.open_runs or world.workers[hash].ready > 0

        for hash in list(world.versions):
            world.set_runs(hash)
        world.wait("2m")
        world.settle()
        routed = {world.route.current, world.route.canary} - {None}
        assert set(world.workers) == routed == {h for h, each in world.versions.items() if not each.closed}
        assert {phase for h, phase in world.phases().items() if h not in routed} <= {"Retired", "Failed"}
        assert len(world.records) <= len(routed) + world.desired.spec.history_limit + 1
        assert (world.jobs, world.released) == ({}, world.desired.deleting)
        assert bool(world.canaries) == bool(world.status.staged_roll and not world.released)
        if not world.desired.deleting and world.status.setback is None:
            images = world.canary_images if world.canaries else world.images
            assert images[world.route.canary or world.route.current] == world.desired.spec.image


TestRollouts = Rollouts.TestCase
TestRollouts.settings = settings(
    max_examples=100,
    stateful_step_count=50,
    derandomize=True,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

"""Random deploys, rollbacks, starts, crashes and stale observations, from a fixed seed."""

from dataclasses import replace

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from outlast_operator import actions
from outlast_operator.observed import Outcomes
from outlast_operator.planner import plan
from outlast_operator.status import Cause
from tests.support.planner_world import World

IMAGES = st.sampled_from(["a1", "a2", "b1", "b2", "c1", "d1", "a-crashes", "b-drifts", "e-crashes", "f-bad"])
SETTINGS = st.fixed_dictionaries(
    {
        "historyLimit": st.sampled_from([0, 1, 10]),
        "rollout": st.sampled_from([{}, {}, {"steps": [{"weight": 50, "pause": "1m"}]}]),
        "scaling": st.sampled_from([{}, {"minReplicas": 0}]),
    }
)
CHOICE = st.integers(0, 11)
REMOVALS = actions.RemoveWorkers | actions.DeleteVersion | actions.Retire | actions.Forget | actions.Release


class Rollouts(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.world = world = World()
        world.crashes = dict.fromkeys(["a-crashes", "e-crashes"], Cause(reason="Crashed", message="exit 1"))
        world.drifts = {"b-drifts": Cause(reason="ReplayDrift", message="drift")}
        world.inspections = {"f-bad": Cause(reason="LoadFailed", message="SyntaxError")}
        self.earlier = []
        """What a lagging cache might still show: platforms since the operator's own last write."""

    def pick(self, hashes, choice):
        return sorted(hashes)[choice % len(hashes)]

    def add_runs(self, hash, count):
        self.world.set_runs(hash, waiting=self.world.versions[hash].open_runs + count)

    @initialize(image=st.sampled_from(["a1", "b1"]), spec=SETTINGS)
    def first_deploy(self, image, spec):
        self.world.deploy(image, **spec)

    @rule(image=IMAGES, spec=SETTINGS, rounds=st.integers(0, 5))
    def deploy(self, image, spec, rounds):
        self.world.apply_spec(image, **spec)
        for _ in range(rounds):
            self.reconcile(None, 0, None)
            self.platform_works()

    @precondition(lambda self: self.world.route.current)
    @rule(choice=CHOICE)
    def start(self, choice):
        """Starts a run, on the routed version or on any open version by name."""
        versions = self.world.versions
        self.add_runs(self.pick([hash for hash in versions if not versions[hash].closed], choice), 1)

    @precondition(lambda self: any(version.runs for version in self.world.versions.values()))
    @rule(choice=CHOICE)
    def finish(self, choice):
        versions = self.world.versions
        self.add_runs(self.pick([hash for hash in versions if versions[hash].runs], choice), -1)

    @precondition(lambda self: self.world.route.canary)
    @rule(outcomes=st.sampled_from([Outcomes(20, completed=20), Outcomes(20, failed=20)]))
    def canary_runs_end(self, outcomes):
        self.world.set_stored(self.world.route.canary, outcomes=outcomes)

    @precondition(lambda self: self.world.records)
    @rule(choice=CHOICE, image=IMAGES)
    def hotfix(self, choice, image):
        hash = self.pick(self.world.records, choice)
        if self.world.records[hash].status.serving is not None:
            self.world.edit_version(hash, image)

    @rule()
    def platform_works(self):
        self.earlier.append(self.world.observe().platform)
        self.world.finish_jobs()
        self.world.start_workers()

    @rule(duration=st.sampled_from(["1s", "2m", "11m"]))
    def time_passes(self, duration):
        self.world.wait(duration)

    @rule(choice=CHOICE)
    def outage_or_deletion(self, choice):
        self.world.outage = choice < 4
        if choice == 11:
            self.world.delete()

    @rule(crash_after=st.none() | st.integers(0, 6), lag=st.integers(0, 2), racing=st.none() | CHOICE)
    def reconcile(self, crash_after, lag, racing):
        """Plans from a stale observation, lets a start race with the plan, and may crash between actions."""
        world = self.world
        if world.released:
            return
        observed = world.observe()
        if 0 < lag <= len(self.earlier):
            observed = replace(observed, platform=self.earlier[-lag])
        planned = plan(world.desired, observed, world.now)
        if racing is not None and world.route.current:
            self.start(racing)
        if world.outage:
            assert not [action for action in planned if isinstance(action, REMOVALS)]
        for action in planned[:crash_after]:
            world.apply(action)
            self.earlier.clear()
            self.no_run_loses_its_version()

    @invariant()
    def no_run_loses_its_version(self):
        world = self.world
        for hash, version in world.versions.items():
            if version.open_runs or hash in (world.route.current, world.route.canary):
                assert not version.closed
                assert hash in world.records
                assert world.images[hash][0] == hash, "workers run the code of another version"
        for hash in filter(None, (world.route.current, world.route.canary)):
            assert hash in world.workers
        assert not (world.released and world.versions)

    def teardown(self):
        world = self.world
        if world.desired is None:
            return
        world.outage = False
        for hash, version in list(world.versions.items()):
            world.set_runs(hash, pending=version.open_runs)
        world.settle()
        self.no_run_loses_its_version()
        for hash, version in world.versions.items():
            assert not version.open_runs or world.workers[hash].replicas > 0

        for hash in list(world.versions):
            world.set_runs(hash)
        world.settle()
        routed = {world.route.current, world.route.canary} - {None}
        assert set(world.workers) == routed == {h for h, each in world.versions.items() if not each.closed}
        assert {phase for h, phase in world.phases().items() if h not in routed} <= {"Retired", "Failed"}
        assert len(world.records) <= len(routed) + world.desired.spec.history_limit + 1
        assert (world.jobs, world.released) == ({}, world.desired.deleting)
        if not world.desired.deleting and world.status.setback is None:
            assert world.images[world.route.canary or world.route.current] == world.desired.spec.image


TestRollouts = Rollouts.TestCase
TestRollouts.settings = settings(
    max_examples=100,
    stateful_step_count=50,
    derandomize=True,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

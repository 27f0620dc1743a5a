"""Random deploys, starts, half-done passes, failing actions, deletions and losses, from a fixed seed."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from outlast_operator import actions as a
from outlast_operator.sets.actions import WriteMember, WriteSetStatus
from tests.support.planner_world import failure
from tests.support.set_world import Shop, code_of

IMAGES = st.builds(
    "{} {} {}".format,
    st.sampled_from(["order=a", "order=a", "order=b", "order=c", "order=!"]),
    st.sampled_from(["refund=r", "refund=r", "refund=s", ""]),
    st.sampled_from(["1", "2", "3", "crashes"]),
)
POLICY = st.fixed_dictionaries(
    {
        "rollout": st.sampled_from([{}, {"steps": [{"weight": 50, "manual": True}]}]),
        "scaling": st.sampled_from([{}, {"minReplicas": 0}]),
        "historyLimit": st.sampled_from([0, 10]),
    }
)
FALLIBLE = st.sampled_from(
    [a.StartJob, a.RunWorkers, a.RemoveWorkers, WriteMember, a.Assign, a.Unassign, a.SetShare, a.WriteVersion]
)
CHOICE = st.integers(0, 11)


class SharedRollouts(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.shop = Shop()

    def versions(self):
        members = self.shop.members.values()
        return [(each, hash, version) for each in members for hash, version in sorted(each.versions.items())]

    @initialize(joins=st.booleans(), policy=POLICY)
    def first_deploy(self, joins, policy):
        if joins:
            self.shop.lone_workflow("order", "order", "order=a alone")
            self.start(0, "waiting")
        self.shop.deploy("order=a refund=r 1", **policy)

    @rule(image=IMAGES, policy=POLICY, rounds=st.integers(0, 9))
    def deploy(self, image, policy, rounds):
        self.shop.apply_spec(image, **policy)
        self.operate(rounds, True)

    @rule(rounds=st.integers(1, 4), pods_keep_up=st.booleans())
    def operate(self, rounds, pods_keep_up):
        for _ in range(rounds):
            self.shop.step_all()
            self.shop.finish_jobs()
            if pods_keep_up:
                self.shop.start_workers()
            self.a_run_gets_its_own_code()

    @rule(choice=CHOICE, crash_after=st.integers(0, 4))
    def half_a_pass(self, choice, crash_after):
        members = list(self.shop.members.values())
        if choice % 3 == 0:
            self.shop.step(crash_after)
            return
        member = members[choice % len(members)]
        for action in member.plan()[:crash_after]:
            if not member.attempt(action):
                return

    @rule(choice=CHOICE, status=st.sampled_from(["waiting", "pending"]))
    def start(self, choice, status):
        if open := [each for each in self.versions() if not each[2].closed and each[1] in each[0].sources]:
            member, hash, version = open[choice % len(open)]
            member.set_runs(hash, **{status: version.open_runs + 1})

    @rule(choice=CHOICE)
    def finish(self, choice):
        if busy := [each for each in self.versions() if each[2].runs]:
            member, hash, _ = busy[choice % len(busy)]
            member.set_runs(hash)

    @rule(choice=CHOICE, verb=st.sampled_from(["promote", "abort"]))
    def decide(self, choice, verb):
        members = self.shop.members.values()
        if trying := [
            each for each in members if each.status.canary and each.status.canary.hash in each.versions
        ]:
            member = trying[choice % len(trying)]
            member.decide(member.status.canary.hash, verb)
            self.shop.wait("1s")

    @rule(duration=st.sampled_from(["1s", "2m", "11m"]))
    def time_passes(self, duration):
        self.shop.wait(duration)

    @rule(kinds=st.lists(FALLIBLE, max_size=2), refused=st.booleans())
    def actions_fail(self, kinds, refused):
        for each in (self.shop, *self.shop.members.values()):
            each.fails = lambda action: failure(refused=refused) if type(action) in kinds else None

    @precondition(lambda self: self.shop.desired.exists)
    @rule(choice=CHOICE)
    def disaster(self, choice):
        if choice < 3:
            self.shop.lose_namespace()
        elif choice < 5:
            self.shop.delete()
        elif choice < 7:
            self.shop.outage = True
            assert all(
                isinstance(each, WriteSetStatus | a.Announce | WriteMember) for each in self.shop.plan()
            )
            self.shop.outage = False

    @rule()
    def ready_is_true(self):
        shop = self.shop
        shop.settle()
        if not shop.desired.exists or shop.state() != "Ready: Serving":
            return
        code = code_of(shop.desired.spec.source.image)
        assert {name: each.route.current for name, each in shop.members.items() if each.route.current} == code
        for member, hash, version in self.versions():
            assert member.claimers(hash) or not version.work
            if code.get(member.name) == hash:
                assert member.claimers(hash) <= {shop.desired.spec.source.image}, "stale activities"

    @invariant()
    def a_run_gets_its_own_code(self):
        for member, hash, version in self.versions():
            assert all(code_of(image)[member.name] == hash for image in member.claimers(hash))
            if version.open_runs or hash == member.route.current:
                assert not version.closed
                assert code_of(member.sources[hash].image)[member.name] == hash, "it could not be rebuilt"

    def teardown(self):
        shop = self.shop
        if not shop.members:
            return
        self.actions_fail([], False)
        shop.wait("2m")
        for member, hash, version in self.versions():
            member.set_runs(hash, pending=version.open_runs)
        shop.settle()
        assert all(member.claimers(hash) for member, hash, version in self.versions() if version.open_runs)

        for member, hash, _ in self.versions():
            member.set_runs(hash)
        shop.deploy(last := "order=d 9", rollout={}, scaling={})
        assert (shop.state(), shop.deployments(), shop.jobs) == ("Ready: Serving", {last: (1, "order=d")}, {})
        assert [(name, each.workers) for name, each in shop.members.items() if not each.released] == [
            ("order", {})
        ]


TestSharedRollouts = SharedRollouts.TestCase
TestSharedRollouts.settings = settings(
    max_examples=15,
    stateful_step_count=30,
    derandomize=True,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

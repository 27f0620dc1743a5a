"""Run these with `make chaos-short` or `make chaos`."""

import math
import os
import random
from dataclasses import replace

import pytest
import uvloop

from tests.chaos.checker import check
from tests.chaos.faults import KINDS, PAST_THE_LEASE
from tests.chaos.rounds import Round

SEED = int(os.environ.get("CHAOS_SEED", "1"))
RUNS = int(os.environ.get("CHAOS_RUNS", "1800"))
FAULTS = int(os.environ.get("CHAOS_FAULTS", len(KINDS)))
WITNESSES = [
    "commit replies lost",
    "calls that met a full disk",
    "executions on a skewed clock",
    "passwords refused",
    "statements timed out",
    "deploys",
    "requests answered",
    "runs pruned under load",
]

pytestmark = pytest.mark.skipif("CHAOS_NAMESPACE" not in os.environ, reason="needs tests/chaos/run.sh")


def play(round):
    report = uvloop.run(round.play())
    print(f"\n{report}")
    return report


def test_nothing_is_lost(tmp_path):
    chance = random.Random(SEED)
    kinds = [kind for _ in range(0, FAULTS, len(KINDS)) for kind in chance.sample(KINDS, len(KINDS))]
    report = play(Round(tmp_path, SEED, RUNS, kinds[:FAULTS]))
    assert report.violations == {}
    stats = report.stats
    assert (stats["runs"], stats["faults"]) == (RUNS, FAULTS)
    assert stats["acknowledged starts lost"] == 0
    assert stats["HTTP statuses"].keys() <= {200, 201, 202, 409, 503}  # 409: the run has ended.
    for witness in WITNESSES + ["runs moved"] * (stats["deploys"] >= 5):
        assert stats[witness] > 0, f"no {witness}: the round did not test what it claims to"


def test_a_failover_to_a_lagging_standby_loses_only_its_last_commits(tmp_path):
    # Signals wait in the workers' memory for the first activity to end.
    slow = {"work": 4, "signals": 3, "strays": False, "drains": False}
    report = play(Round(tmp_path, SEED, 150, ["fail_over_lagging"], every_plan=slow))
    assert report.violations == {}
    assert report.stats["acknowledged starts lost"] > 0


def test_the_checker_catches_a_missing_fence(tmp_path):
    """With the fence removed, a worker that lost its lease can still append to the journal."""
    unfenced = (
        "try_commit_steps",
        "    -- Every run that this transaction will write",
        """
        update outlast.open_runs o set worker = me, lease = s.lease, turn = 0
        from unnest(steps) s where key = s.run;
        for n in 1..cardinality(steps) loop
            commit_row := steps[n];
            commit_row.position := (select length from outlast.open_runs where key = commit_row.run);
            steps[n] := commit_row;
        end loop;
        --""",
    )
    # The thawed worker commits before a renewal tells it that its leases are gone.
    unaware = ("renew_leases", "if taken_for_dead then", "if taken_for_dead then perform pg_sleep(3);")
    # Runs are inside an activity when their worker freezes, and still open when it thaws and commits.
    slow = {"work": 1, "nap": 2 * PAST_THE_LEASE}
    round = Round(
        tmp_path,
        SEED,
        200,
        ["freeze_worker"],
        stall_seconds=10,
        mutations=[unfenced, unaware],
        every_plan=slow,
    )
    assert "journal" in play(round).violations


def test_the_checker_catches_signals_that_an_ending_drops(tmp_path):
    dropping = ("end_runs", " and kind <> 'signal'", "")
    strays = {"signals": 1, "strays": True, "drains": True}
    round = Round(tmp_path, SEED, 30, ["freeze_gateway"], mutations=[dropping], every_plan=strays)
    violations = play(round).violations
    assert violations.keys() == {"signal lost"}
    assert sum("nxet: 1 acknowledged" in case for case in violations["signal lost"]) == 30


@pytest.fixture(scope="module")
def without_wake_ups(tmp_path_factory):
    asleep = ("deliver", "when o.worker is not null or o.standing = 'blocked' then", "when true then")
    folder = tmp_path_factory.mktemp("asleep")
    return play(Round(folder, SEED, 150, ["freeze_gateway"], stall_seconds=7, mutations=[asleep]))


def test_the_checker_catches_a_missing_wake_up(without_wake_ups):
    assert without_wake_ups.violations.keys() == {"ends"}


def test_the_checker_catches_forged_evidence(without_wake_ups):
    evidence = without_wake_ups.evidence
    id = next(id for id in evidence.results if not evidence.acknowledged[id].signals)
    plan, (first, *others) = evidence.acknowledged[id], evidence.executions[id]
    for rule, field, forgery in [
        ("result", "results", [0, []]),
        ("signals", "acknowledged", replace(plan, signals=1)),
        ("runs again", "executions", [first, *others, others[-2]]),
        ("version", "executions", [first._replace(release=9), *others]),
    ]:
        forged = replace(evidence, **{field: {**getattr(evidence, field), id: forgery}})
        assert any(case.startswith(f"{id}:") for case in check(forged)[rule])

    asked, (_, *told) = next(each for each in evidence.answers.items() if each[0] in evidence.results)
    forged = replace(evidence, answers={**evidence.answers, asked: [(0, "another answer"), *told]})
    assert [case.partition(":")[0] for case in check(forged)["requests"]] == [asked]

    repeated = {**evidence.executions, id: [first, *others, others[-1]]}
    forged = replace(evidence, executions=repeated, harmless=[("block_loop", 0, math.inf)])
    assert f"{id}: close ran 2 times during block_loop" in check(forged)["cost"]

"""Whether a canary does worse than the current version, over the runs started since it began."""

from dataclasses import dataclass
from math import sqrt
from typing import TypeAlias

from outlast_operator.spec import Analysis
from outlast_operator.status import Outcomes

_STANDARD_ERRORS = 2.0
"""How many standard errors worse than the current version a canary must be to be rolled back."""


@dataclass(frozen=True)
class Good:
    pass


@dataclass(frozen=True)
class Bad:
    why: str


@dataclass(frozen=True)
class Undecided:
    needs: str


Verdict: TypeAlias = Good | Bad | Undecided


@dataclass(frozen=True)
class _Rate:
    count: int
    runs: int

    @property
    def share(self) -> float:
        return self.count / self.runs if self.runs else 0.0

    @property
    def variance(self) -> float:
        return self.share * (1 - self.share) / self.runs if self.runs else 0.0

    def __str__(self) -> str:
        return f"{self.count} of {self.runs}"


def _rates(outcomes: Outcomes) -> dict[str, _Rate]:
    return {
        "failed": _Rate(outcomes.failed, outcomes.completed + outcomes.failed),
        "had a failed attempt": _Rate(outcomes.with_failed_attempts, outcomes.started),
        "are blocked": _Rate(outcomes.blocked, outcomes.started),
    }


def judge(
    canary: Outcomes, current: Outcomes, analysis: Analysis, against: str = "the current version"
) -> Verdict:
    """Compares the canary's failure rates with the current version's.

    A rate that is worse by more than the tolerance is `Bad` if the difference is statistically significant,
    and `Undecided` until then. A canary with too few ended runs is `Undecided` too.
    """
    doubts = []
    for (what, rate), baseline in zip(_rates(canary).items(), _rates(current).values(), strict=True):
        excess = rate.share - baseline.share
        if rate.runs < analysis.min_runs or round(excess * 100, 6) <= analysis.tolerance_percent:
            continue
        finding = f"{rate} runs {what}, against {baseline} on {against}"
        if excess >= _STANDARD_ERRORS * sqrt(rate.variance + baseline.variance):
            return Bad(finding)
        doubts.append(finding)
    ended = canary.completed + canary.failed
    if ended < analysis.min_runs:
        return Undecided(f"{analysis.min_runs} ended runs (it has {ended})")
    return Undecided(f"more runs ({doubts[0]})") if doubts else Good()

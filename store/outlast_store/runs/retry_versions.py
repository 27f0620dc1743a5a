"""Chooses the version that a retried run goes on with, and keeps it from retiring meanwhile."""

from dataclasses import dataclass

from outlast._model.refusals import ConflictError, VersionRetiredError
from outlast_store.runs.retry_rows import CARRYING_RULES, Member
from outlast_store.runs.transaction import RunTransaction
from outlast_store.versions.registry import Versions

CURRENT = "current"

_ROUTE = "select outlast.routed(route, $2), route.current from outlast.hold_route($1) route"
_HOLD = """
    select key, hash,
        release is not null and coalesce(outlast.known_rules(key), $3) >= $3 as carries_over,
        exists (select from outlast.open_versions where version = v.key for key share) as is_open,
        exists (select from outlast.entries where version = v.key and name = $2) as has_workflow,
        (select body from outlast.schemas where version = v.key and name = '' and $2 = '') as input_schema
    from outlast.versions v where key = $1
"""


@dataclass(frozen=True)
class Target:
    key: int
    hash: str
    carries_over: bool
    """False if its workers are of release 0.1.0."""
    is_open: bool
    has_workflow: bool
    input_schema: bytes | None


async def choose(
    transaction: RunTransaction, versions: Versions, run: Member, asked: str | None, prefer_newest: bool
) -> Target:
    """With none `asked` for: the run's own while that is open, and otherwise the one that new runs get."""

    async def hold(key: int | None) -> Target | None:
        rows = await transaction.fetch(_HOLD, key, run.entry, CARRYING_RULES)
        return Target(**rows[0]) if rows else None

    (route,) = await transaction.fetch(_ROUTE, run.owner, run.id)
    if asked not in (None, CURRENT):
        target = await hold(await versions.key(run.owner, asked or "", connection=transaction.connection))
        assert target is not None
        if not target.is_open:
            raise VersionRetiredError(f"version {target.hash[:10]} is retired, and takes no runs", "version")
        if not target.has_workflow:
            raise ConflictError(f"version {target.hash[:10]} does not hold workflow {run.entry!r}", "version")
        return target

    if asked == CURRENT:
        candidates = [route["current"]]
    else:
        candidates = [route["current"], run.version] if prefer_newest else [run.version, route["routed"]]
    for key in candidates:
        if (target := await hold(key)) and target.is_open and target.has_workflow:
            return target
    retired = "" if asked else "its version is retired, and "
    raise ConflictError(
        f"run {run.id!r} cannot be retried: {retired}no current version holds workflow "
        f"{run.entry or run.owner!r}; deploy one"
    )

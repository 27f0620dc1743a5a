"""Applies one action to the runs that ids or filters select."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import typer

from outlast_cli.commands.runs.filters import Filters, with_options
from outlast_cli.commands.runs.formatting import print_runs
from outlast_cli.commands.runs.options import (
    DryRun,
    Status,
    Yes,
)
from outlast_cli.display import print_json, printable
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl

if TYPE_CHECKING:
    from outlast import RefusedError, Run, SyncClient, SyncRunHandle

_REQUESTS_AT_ONCE = 8

Outcomes: TypeAlias = dict[str, object]
"""By run id: what the action returned, or its `RefusedError`."""


@dataclass(frozen=True)
class BulkAction:
    """What a bulk command does to each run. `statuses` is the filter used when `--status` is not given."""

    verb: str
    done: str
    statuses: Sequence[Status]
    do: Callable[["SyncRunHandle[Any]"], object]
    preview: Callable[["SyncRunHandle[Any]"], object] | None = None
    """Asks what `do` would do, for a dry run. An action without one is taken by every open run."""
    summarize: Callable[[Outcomes], None] = lambda outcomes: None
    leads_to: Status | None = None
    """A run that has already ended so is not refused."""


@dataclass(frozen=True, kw_only=True)
class Selection(Filters):
    """The options of every bulk command."""

    dry_run: DryRun = False
    yes: Yes = False
    url: GatewayUrl = DEFAULT_URL
    token: GatewayToken = None
    as_json: AsJson = False

    @property
    def filtered(self) -> bool:
        return bool(self.where())

    def apply(self, ids: Sequence[str] | None, action: BulkAction) -> None:
        self.refuse_empty()
        if bool(ids) == self.filtered:
            raise CommandError(
                "give either ids of runs, or filters such as --workflow, --status and --error",
                ExitCode.USAGE,
            )
        with connect(self.url, self.token) as client:
            self.warn_of_unknown_workflows(client)
            if self.dry_run:
                named = [client.handle(id).describe() for id in dict.fromkeys(ids or ())]
                _report_dry_run(client, action, named or list(self._matching(client, action)), self.as_json)
                return
            chosen = list(dict.fromkeys(ids or (run.id for run in self._matching(client, action))))
            if self.filtered and chosen and not self.yes:
                _confirm(action, len(chosen))
            _report(action, _carry_out(client, action.verb, action.do, chosen), self.as_json)

    def _matching(self, client: "SyncClient", action: BulkAction) -> Iterator["Run"]:
        where = self.where()
        statuses = [cast(Status, str(status)) for status in self.status or action.statuses]
        seen: set[str] = set()
        # A run whose status changes between two listings can be missing from both, so list each status twice.
        for status in statuses if len(statuses) == 1 else [*statuses, *statuses]:
            where["status"] = status
            for run in client.runs(**where):
                if run.id not in seen:
                    seen.add(run.id)
                    yield run


def bulk_command(command: Callable[..., None]) -> Callable[..., None]:
    return with_options(Selection, command)


def _confirm(action: BulkAction, count: int) -> None:
    if not sys.stdin.isatty():
        raise CommandError(
            f"this would {action.verb} {_runs(count)}; add --yes to do it, or --dry-run to see which",
            ExitCode.USAGE,
        )
    typer.confirm(f"{action.verb.capitalize()} {_runs(count)}?", abort=True, err=True)


def _carry_out(
    client: "SyncClient", verb: str, do: Callable[["SyncRunHandle[Any]"], object], ids: Sequence[str]
) -> Outcomes:
    from concurrent.futures import ThreadPoolExecutor

    from rich.console import Console
    from rich.progress import track

    from outlast import ForbiddenError, RefusedError, UnauthenticatedError, UnavailableError

    fatal: list[RefusedError] = []

    def attempt(id: str) -> object:
        if fatal:
            return fatal[0]
        try:
            return do(client.handle(id))
        except RefusedError as refusal:
            if isinstance(refusal, UnavailableError | UnauthenticatedError | ForbiddenError):
                fatal.append(refusal)
            return refusal

    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        outcomes = track(
            pool.map(attempt, ids),
            verb.capitalize(),
            total=len(ids),
            console=Console(stderr=True),
            transient=True,
            disable=len(ids) < 2 or not sys.stderr.isatty(),
        )
        return dict(zip(ids, outcomes, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def _report_dry_run(client: "SyncClient", action: BulkAction, runs: Sequence["Run"], as_json: bool) -> None:
    from outlast import RunEndedError

    if action.preview:
        outcomes = _carry_out(client, "check", action.preview, [run.id for run in runs])
    else:
        ended = (run for run in runs if run.ended and run.status != action.leads_to)
        outcomes = {run.id: RunEndedError(f"run {run.id!r} has ended as {run.status}") for run in ended}
    refused = _refused(outcomes)
    if as_json:
        print_json(runs)
    elif runs:
        print_runs(runs)
    _name_each(refused)
    but = f", and refuse {len(refused):,}" if refused else ""
    typer.echo(f"Would {action.verb} {_runs(len(runs) - len(refused))}{but}.", err=True)
    action.summarize(outcomes)


def _refused(outcomes: Outcomes) -> dict[str, "RefusedError"]:
    from outlast import RefusedError

    return {id: outcome for id, outcome in outcomes.items() if isinstance(outcome, RefusedError)}


def _name_each(refused: dict[str, "RefusedError"]) -> None:
    for id, refusal in refused.items():
        typer.echo(printable(f"{id}: {refusal}"), err=True)


def _report(action: BulkAction, outcomes: Outcomes, as_json: bool) -> None:
    refused = _refused(outcomes)
    if as_json:
        errors = {id: {"code": refusal.code, "detail": refusal.message} for id, refusal in refused.items()}
        print_json([{"id": id, "error": errors.get(id)} for id in outcomes])
    if len(refused) == len(outcomes) and len({refusal.message for refusal in refused.values()}) == 1:
        raise next(iter(refused.values()))
    if not as_json:
        _name_each(refused)
        typer.echo(f"{action.done} {_runs(len(outcomes) - len(refused))}.")
    action.summarize(outcomes)
    if refused:
        raise CommandError(f"could not {action.verb} {len(refused):,} of {_runs(len(outcomes))}")


def _runs(count: int) -> str:
    return "1 run" if count == 1 else f"{count:,} runs"

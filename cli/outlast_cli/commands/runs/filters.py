"""The options that select runs, for `outlast runs list` and every bulk command."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from difflib import get_close_matches
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from outlast_cli.arguments import pairs_argument
from outlast_cli.commands.runs.options import (
    DeployedAsFilter,
    MetadataFilter,
    Since,
    StatusFilter,
    Until,
    VersionFilter,
    WorkflowFilter,
)
from outlast_cli.display import printable
from outlast_cli.exit_codes import CommandError, ExitCode

if TYPE_CHECKING:
    from outlast import SyncClient
    from outlast._model.run_filter import FailureFilter, RunFilter


@dataclass(frozen=True, kw_only=True)
class BroadFilters:
    """The filters that `outlast failures` takes too."""

    workflow: WorkflowFilter = None
    deployed_as: DeployedAsFilter = None
    since: Since = None
    until: Until = None

    def broadly(self) -> "FailureFilter":
        since, until = _one_time(self.since, "--since"), _one_time(self.until, "--until")
        if since and until:
            _refuse_swapped(since, until)
        return {
            "workflow": self.workflow or None,
            "deployed_as": self.deployed_as or None,
            "since": since,
            "until": until,
        }

    def warn_of_unknown_workflows(self, client: "SyncClient") -> None:
        """A mistyped name matches nothing, which would look as if nothing were wrong."""
        if not (self.workflow or self.deployed_as):
            return
        deployed = {workflow.name for workflow in client.workflows()}
        # A workflow that is only started by reference has runs, but is not deployed under its own name.
        unknown = [
            name
            for name in self.workflow or ()
            if name not in deployed and not list(client.runs(workflow=name, limit=1))
        ]
        for name in (*unknown, *(name for name in self.deployed_as or () if name not in deployed)):
            advice = "".join(f"; did you mean {one!r}?" for one in get_close_matches(name, deployed, 1))
            typer.echo(printable(f"Warning: no workflow is deployed as {name!r}{advice}"), err=True)


def _one_time(given: list[str] | None, flag: str) -> str | None:
    if not given:
        return None
    if len(given) > 1:
        raise CommandError(f"{flag} is given more than once; give it one time", ExitCode.USAGE)
    if given[0].strip().isdigit():
        raise CommandError(
            f"{flag} {given[0]} is ambiguous; give a date (2026-03-01) or a duration with its unit (2h)",
            ExitCode.USAGE,
        )
    return given[0]


def _refuse_swapped(since: str, until: str) -> None:
    from outlast_store.runs.moments import to_moment

    now = datetime.now(UTC)
    first, last = to_moment(since, now, "since"), to_moment(until, now, "until")
    if first and last and first >= last:
        raise CommandError(f"--since {since} is not earlier than --until {until}", ExitCode.USAGE)


@dataclass(frozen=True, kw_only=True)
class Filters(BroadFilters):
    """A filter that is given twice means either, except for the times."""

    status: StatusFilter = None
    version: VersionFilter = None
    metadata: MetadataFilter = None
    error: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE", help="Only runs that failed with this error, or by it."),
    ] = None
    cause: Annotated[
        list[str] | None,
        typer.Option("--cause", metavar="ID", help="Only this cause from `outlast failures`."),
    ] = None
    parent: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only the children of this run.")] = (
        None
    )
    id_prefix: Annotated[list[str] | None, typer.Option(metavar="TEXT", help="Only ids that begin so.")] = (
        None
    )

    def where(self) -> "RunFilter":
        """The filters that were given, as the client takes them."""
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(Filters)}
        given |= self.broadly()
        given = {name: value for name, value in given.items() if value not in (None, [])}
        if self.metadata:
            entries: dict[str, list[str]] = {}
            given["metadata"] = entries
            for pair in self.metadata:
                ((key, value),) = pairs_argument([pair], "--metadata").items()
                entries.setdefault(key, []).append(value)
        return cast("RunFilter", given)

    def refuse_empty(self) -> None:
        """An unset shell variable would otherwise widen the selection."""
        if any(value == "" or (isinstance(value, list) and "" in value) for value in self.where().values()):
            raise CommandError("a filter is empty; give it a value, or leave it out", ExitCode.USAGE)


def with_options(options: type, command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of the dataclass `options`, in place of the command's first parameter."""
    shared = inspect.signature(options).parameters
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared.values()]

    def run(**given: Any) -> None:
        command(options(**{name: given.pop(name) for name in shared}), **given)

    run.__doc__ = command.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run

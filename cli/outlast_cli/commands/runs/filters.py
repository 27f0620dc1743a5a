"""The options that select runs, for `outlast runs list` and every bulk command."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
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
from outlast_cli.exit_codes import CommandError, ExitCode

if TYPE_CHECKING:
    from outlast._model.run_filter import RunFilter


@dataclass(frozen=True, kw_only=True)
class Filters:
    """A filter that is given twice means either."""

    workflow: WorkflowFilter = None
    deployed_as: DeployedAsFilter = None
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
    since: Since = None
    until: Until = None
    parent: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only the children of this run.")] = (
        None
    )
    id_prefix: Annotated[list[str] | None, typer.Option(metavar="TEXT", help="Only ids that begin so.")] = (
        None
    )

    def where(self) -> "RunFilter":
        """The filters that were given, as the client takes them."""
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(Filters)}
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

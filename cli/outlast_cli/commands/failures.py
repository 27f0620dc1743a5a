"""`outlast failures`."""

import shlex
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING

import typer

from outlast_cli.commands.runs.filters import BroadFilters, with_options
from outlast_cli.commands.runs.options import Status
from outlast_cli.display import print_json, printable, relative
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl
from outlast_operator.formatting import short

if TYPE_CHECKING:
    from outlast import FailureGroup, SyncClient

_MESSAGE_SHOWN = 200
_OPEN_AND_FAILING: tuple[Status, ...] = ("blocked", "retrying")


@partial(with_options, BroadFilters)
def failures(
    filters: BroadFilters,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Show failed runs by cause, the commonest first."""
    with connect(url, token) as client:
        groups = list(client.failures(**filters.broadly()))
        filters.warn_of_unknown_workflows(client)
        others = [] if as_json else list(_open_and_failing(client, filters))
    if as_json:
        print_json(groups)
        return
    causes: dict[str, list[FailureGroup]] = {}
    for group in groups:
        causes.setdefault(group.cause, []).append(group)
    for of_cause in sorted(causes.values(), key=_total, reverse=True):
        typer.echo("\n".join(map(printable, _lines(of_cause))) + "\n")
    advice = "`outlast runs list` and `outlast runs retry` take a cause as --cause ID."
    typer.echo(advice if groups else "No failed run matches.", err=True)
    for line in others:
        typer.echo(printable(line), err=True)


def _open_and_failing(client: "SyncClient", filters: BroadFilters) -> Iterator[str]:
    """Blocked and retrying runs are in no group, since they have not ended. Says how to list them."""
    flags = [f"--workflow={name}" for name in filters.workflow or ()]
    flags += [f"--deployed-as={name}" for name in filters.deployed_as or ()]
    workflow, deployed_as = filters.workflow or None, filters.deployed_as or None
    for status in _OPEN_AND_FAILING:
        if list(client.runs(workflow=workflow, deployed_as=deployed_as, status=status, limit=1)):
            yield f"Some runs are {status}: outlast runs list {shlex.join(['--status', status, *flags])}"


def _total(groups: "list[FailureGroup]") -> int:
    return sum(group.count for group in groups)


def _lines(groups: "list[FailureGroup]") -> Iterator[str]:
    """The groups are those of one cause: one for each workflow that it failed."""
    first = groups[0]
    yield f"{_total(groups):,} failed  {first.type}: {first.message:.{_MESSAGE_SHOWN}}".removesuffix(": ")
    if first.file:
        place = f"{PurePath(first.file).name}:{first.line} in {first.function}"
        yield f"  raised at  {place}: {first.code or ''}".removesuffix(": ")
    yield f"  workflows  {', '.join(f'{group.count:,} {group.workflow}' for group in groups)}"
    versions = dict.fromkeys(short(hash) for group in groups for hash in group.versions)
    yield f"  versions   {', '.join(versions)}"
    earliest, latest = min(group.first_at for group in groups), max(group.last_at for group in groups)
    yield f"  when       first {relative(earliest)}, last {relative(latest)}"
    yield f"  example    {first.example}"
    yield f"  cause      {first.cause}"

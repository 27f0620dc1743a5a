"""`outlast failures`."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

import typer

from outlast_cli.commands.runs.options import DeployedAsFilter, Since, Until, WorkflowFilter
from outlast_cli.display import print_json, printable, relative
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl
from outlast_operator.formatting import short

if TYPE_CHECKING:
    from outlast import FailureGroup

_MESSAGE_SHOWN = 200


def failures(
    workflow: WorkflowFilter = None,
    deployed_as: DeployedAsFilter = None,
    since: Since = None,
    until: Until = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Show failed runs by cause, the commonest first."""
    with connect(url, token) as client:
        found = client.failures(
            workflow=workflow or None, deployed_as=deployed_as or None, since=since, until=until
        )
        groups = list(found)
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

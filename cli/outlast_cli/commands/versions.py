"""`outlast versions`."""

import time
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from outlast_cli.commands.dev import DEFAULT_STATE_DIR, StateDir
from outlast_cli.commands.inspection import Target
from outlast_cli.display import print_json, print_table, printable, relative
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.gateway import RETRY_SECONDS
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl, duration_option
from outlast_operator.formatting import counted, short

if TYPE_CHECKING:
    from outlast._client.rollouts import RolloutCalls
    from outlast._model.records import MoveReport, VersionDefinition, VersionView, WorkflowView

T = TypeVar("T")

app = typer.Typer(
    help="""See a workflow's versions, and steer its rollout.

    Promoting, aborting and moving are recorded in Postgres and change no manifest, so a GitOps controller
    has nothing to undo. After an abort the manifest still asks for the canary's code, and the Workflow is
    Stalled until its spec changes: revert the commit, or push a fix.
    """,
    no_args_is_help=True,
)

WorkflowName = Annotated[str, typer.Argument(metavar="WORKFLOW", help="The workflow's name.")]

_POLL_SECONDS = 0.25
_DECISION_SECONDS = 10


@app.command("list")
def list_versions(
    workflow: Annotated[str | None, typer.Argument(metavar="[WORKFLOW]", help="Default: every one.")] = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """List versions, with their share of new runs and what holds them."""
    _show(_workflows(url, token, workflow), as_json)


@app.command()
def needs(
    workflow: Annotated[str | None, typer.Argument(metavar="[WORKFLOW]", help="Default: every one.")] = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """List the images, Secrets, ConfigMaps and volumes that must be kept for versions to start workers.

    A parked version has no pod, so a clean-up that looks at pods takes these for unused.
    """
    in_use = [
        (each.name, version)
        for each in _workflows(url, token, workflow)
        for version in each.versions
        if not version.closed
    ]
    rows = sorted(
        (need.kind, need.name, name, version.hash) for name, version in in_use for need in version.needs
    )
    if as_json:
        print_json([dict(zip(("kind", "name", "workflow", "version"), row, strict=True)) for row in rows])
    else:
        print_table(["KIND", "NAME", "WORKFLOW", "VERSION"], ([*row[:3], short(row[3])] for row in rows))
    if unknown := [f"{name} {short(version.hash)}" for name, version in in_use if not version.needs]:
        raise CommandError(
            f"the list is incomplete, since no operator has recorded a source for {', '.join(unknown)}"
        )


@app.command()
def diff(
    workflow: WorkflowName,
    old: Annotated[
        str | None, typer.Argument(metavar="[OLD]", help="A hash. Default: the one before NEW.")
    ] = None,
    new: Annotated[str | None, typer.Argument(metavar="[NEW]", help="A hash. Default: the newest.")] = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Name the functions, classes and constants that differ between two versions."""
    from outlast._model.differences import differences

    async def read(calls: "RolloutCalls") -> "list[VersionDefinition]":
        newest_first = [version.hash for version in (await calls.workflow(workflow)).versions]
        after = await calls.definition(workflow, new or newest_first[0])
        earlier = [old] if old else newest_first[newest_first.index(after.hash) + 1 :]
        if not earlier:
            raise CommandError(f"{workflow} has no version before {short(after.hash)}", ExitCode.NOT_FOUND)
        return [await calls.definition(workflow, earlier[0]), after]

    before, after = _with_gateway(url, token, read)
    for version in (before, after):
        if not version.units:
            cause = "only workers of release 0.1.0 have served it, and those record nothing to compare"
            raise CommandError(
                f"version {short(version.hash)} cannot be compared: {cause}", ExitCode.CONFLICT
            )
    found = differences(before.units, after.units)
    if as_json:
        print_json({"workflow": workflow, "old": before.hash, "new": after.hash, "differences": found})
    elif found:
        typer.echo(f"From {short(before.hash)} to {short(after.hash)}:")
        rows = ([d.change, d.kind, d.name, f"{d.file}:{d.line}" if d.file else ""] for d in found)
        print_table(["CHANGE", "KIND", "NAME", "PLACE"], rows)
    else:
        typer.echo(f"No function or constant differs between {short(before.hash)} and {short(after.hash)}.")


@app.command()
def promote(
    workflow: WorkflowName,
    full: Annotated[bool, typer.Option("--full", help="Pass every step, and take all new runs.")] = False,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Have the canary pass its present step. After the last, it is the current version."""
    _decide(url, token, as_json, lambda calls: calls.promote(workflow, full))


@app.command()
def abort(
    workflow: WorkflowName, url: GatewayUrl = DEFAULT_URL, token: GatewayToken = None, as_json: AsJson = False
) -> None:
    """Roll the canary back. It drains, and is not tried again until the spec changes."""
    _decide(url, token, as_json, lambda calls: calls.abort(workflow))


@app.command()
def move(
    workflow: WorkflowName,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="HASH", help="Default: the one other version with open runs."),
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="HASH", help="Default: the current version.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Replay the runs, and move none.")] = False,
    wait: Annotated[float, duration_option("--wait", "How long to wait for the verdicts.")] = 300,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Move the open runs of a version to another, where they replay cleanly. The rest stay."""
    import asyncio

    from outlast._model.requests import Move

    async def follow(calls: "RolloutCalls") -> "MoveReport":
        hash = source or _only_source(await calls.workflow(workflow), to)
        report = await calls.move_runs(workflow, hash, Move(to, dry_run))
        deadline = time.monotonic() + wait
        while report.waiting and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
            report = await calls.moves(workflow, hash, Move(report.version, dry_run))
        return report

    report = _with_gateway(url, token, follow)
    if as_json:
        print_json(report)
    else:
        moved, stayed = ("would move", "would stay") if dry_run else ("moved", "stayed")
        typer.echo(
            f"{counted(report.moved, 'run')} {moved} to {short(report.version)}; {report.stayed} {stayed}."
        )
        for each in report.obstacles:
            typer.echo(printable(f"  {counted(each.runs, 'run')}, such as {each.example!r}: {each.reason}"))
    if report.waiting:
        message = f"no verdict yet on {counted(report.waiting, 'run')}: busy, or the target has no worker"
        raise CommandError(f"{message}. The request stands", ExitCode.STILL_OPEN)


@app.command()
def hotfix(
    workflow: WorkflowName,
    version: Annotated[str, typer.Argument(metavar="HASH", help="A draining version.")],
    target: Target,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    as_json: AsJson = False,
) -> None:
    """Under `outlast dev`, run an old version from TARGET, which must have the same hash.

    On a cluster, edit the WorkflowVersion instead.
    """
    from outlast_cli.local import hotfixes
    from outlast_cli.local.state import StateFolder

    hash = hotfixes.hotfix(StateFolder(state_dir), workflow, version, target)
    if as_json:
        print_json({"workflow": workflow, "hash": hash})
    else:
        typer.echo(printable(f"Version {short(hash)} of {workflow} now runs {target}."))


def _workflows(url: str, token: str | None, name: str | None) -> "list[WorkflowView]":
    async def read(calls: "RolloutCalls") -> "list[WorkflowView]":
        return await calls.workflows() if name is None else [await calls.workflow(name)]

    return _with_gateway(url, token, read)


def _with_gateway(url: str, token: str | None, work: "Callable[[RolloutCalls], Awaitable[T]]") -> T:
    import asyncio
    from contextlib import AsyncExitStack

    from outlast._client.rollouts import RolloutCalls
    from outlast._client.transport import AsyncTransport

    async def connected() -> T:
        async with AsyncExitStack() as stack:
            calls = RolloutCalls(AsyncTransport(url, token, RETRY_SECONDS))
            stack.push_async_callback(calls.close)
            return await work(calls)

    return asyncio.run(connected())


def _decide(
    url: str, token: str | None, as_json: bool, decide: "Callable[[RolloutCalls], Awaitable[WorkflowView]]"
) -> None:
    import asyncio

    async def follow(calls: "RolloutCalls") -> "WorkflowView":
        before = await decide(calls)
        deadline = time.monotonic() + _DECISION_SECONDS
        while True:
            now = await calls.workflow(before.name)
            if _shares(now) != _shares(before):
                return now
            if time.monotonic() > deadline:
                typer.echo("Recorded. The operator has not changed the route yet.", err=True)
                return now
            await asyncio.sleep(_POLL_SECONDS)

    workflow = _with_gateway(url, token, follow)
    if as_json:
        print_json(workflow)
    else:
        _show([workflow], as_json=False)


def _shares(workflow: "WorkflowView") -> object:
    staged = [version.canary_weight for version in workflow.versions if version.canary_weight is not None]
    return workflow.canary, workflow.weight, staged


def _only_source(workflow: "WorkflowView", to: str | None) -> str:
    target = to or workflow.current
    others = [v.hash for v in workflow.versions if v.open_runs and not (target and v.hash.startswith(target))]
    if not others:
        raise CommandError(f"no other version of {workflow.name} has open runs", ExitCode.NOT_FOUND)
    if others[1:]:
        raise CommandError(f"choose one of {', '.join(map(short, others))} with --from", ExitCode.USAGE)
    return others[0]


def _show(workflows: "Sequence[WorkflowView]", as_json: bool) -> None:
    if as_json:
        print_json(workflows)
    elif workflows:
        headings = ["WORKFLOW", "VERSION", "PHASE", "NEW RUNS", "WORKERS", "OPEN RUNS", "OLDEST", "NEXT WAKE"]
        print_table(headings, (_row(each, version) for each in workflows for version in each.versions))
    else:
        typer.echo("No workflow is deployed.", err=True)


def _row(workflow: "WorkflowView", version: "VersionView") -> list[str]:
    share = {workflow.current: 100 - workflow.weight, workflow.canary: workflow.weight}.get(version.hash)
    staged = "" if version.canary_weight is None else f" ({version.canary_weight}% on a new source)"
    return [
        workflow.name,
        short(version.hash),
        version.phase,
        "" if share is None else f"{share}%{staged}",
        str(version.replicas),
        ", ".join(f"{count} {status}" for status, count in sorted(version.runs.items())) or "0",
        f"{version.oldest_run}, {relative(version.oldest_run_created_at)}" if version.oldest_run else "",
        relative(version.next_wake),
    ]

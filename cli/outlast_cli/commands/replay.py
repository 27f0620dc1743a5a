"""`outlast replay`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from outlast_cli.commands.dev import DEFAULT_STATE_DIR, StateDir
from outlast_cli.commands.inspection import Target, output_to_stderr
from outlast_cli.commands.worker import fix_hash_seed
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.options import DEFAULT_SCHEMA, AsJson, DatabaseSchema


def replay(
    target: Target,
    history: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A history file. May be repeated.")
    ] = None,
    run: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A stored run. May be repeated.")
    ] = None,
    every: Annotated[bool, typer.Option("--open", help="All open runs.")] = False,
    sample: Annotated[
        int | None,
        typer.Option(min=1, max=1_000_000, metavar="N", help="So many open runs, chosen at random."),
    ] = None,
    version: Annotated[
        str | None, typer.Option(metavar="HASH", help="Only this version's open runs.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The name that the one workflow is deployed under.")
    ] = None,
    of: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=HASH:N", help="So many open runs of that version, reported apart. May be repeated."
        ),
    ] = None,
    database_url: Annotated[
        str | None,
        typer.Option(envvar="OUTLAST_DATABASE_URL", metavar="URL", help="Default: that of `outlast dev`."),
    ] = None,
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    as_json: AsJson = False,
) -> None:
    """Check that the code in TARGET could have written some journals. Exits with 1 on drift.

    No activity runs, and nothing is written.
    """
    open_runs = every or sample is not None or version is not None
    samples = [_sample(each) for each in of or ()]
    if samples and (history or run or open_runs or name):
        raise CommandError("--of cannot go with another choice of runs, or with --name", ExitCode.USAGE)
    if not (history or run or open_runs or samples):
        raise CommandError(
            "say what to replay: --history FILE, --run ID, --sample N or --open", ExitCode.USAGE
        )
    fix_hash_seed()

    import asyncio

    from outlast._engine.replay_check import ReplayReport, ReplayReports
    from outlast_cli.commands.replayer import Replayer
    from outlast_cli.local.state import StateFolder
    from outlast_operator.formatting import counted
    from outlast_store import Store

    reports: dict[str, ReplayReport] = {}

    async def replay_stored(replayer: Replayer) -> None:
        url = database_url or StateFolder(state_dir).database_url()
        async with await Store.connect(url, database_schema, connections=1) as store:
            await replayer.replay_runs(store, run or ())
            if open_runs:
                await replayer.replay_open(store, version, sample)
            for workflow, hash, count in samples:
                reports[workflow] = await replayer.replay_version(store, workflow, hash, count)

    with output_to_stderr():
        replayer = Replayer(target, name, whole=bool(samples))
        for file in history or ():
            replayer.replay_file(file)
        if run or open_runs or samples:
            asyncio.run(replay_stored(replayer))
    report = replayer.report()
    if as_json:
        typer.echo((ReplayReports(by_workflow=reports) if samples else report).model_dump_json())
    else:
        for misfit in report.misfits:
            typer.echo(str(misfit))
        outcome = f"{len(report.misfits)} cannot go on with this code" if report.misfits else "no drift"
        typer.echo(f"Replayed {counted(report.replayed, 'run')}: {outcome}.")
    if report.misfits:
        raise typer.Exit(ExitCode.FAILED)


def _sample(text: str) -> tuple[str, str, int]:
    if (found := re.fullmatch(r"(.+)=([0-9a-f]{4,64}):([1-9][0-9]{0,8})", text)) is None:
        raise CommandError(
            f"--of takes NAME=HASH:N, such as checkout=3fa9c1:50, not {text!r}", ExitCode.USAGE
        )
    return found[1], found[2], int(found[3])

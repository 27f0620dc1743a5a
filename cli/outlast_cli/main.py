"""The `outlast` command. Command modules import what is heavy inside their functions, to keep help quick."""

import sys
from typing import Annotated

import typer

from outlast_cli.commands import (
    api,
    database,
    demo,
    dev,
    doctor,
    failures,
    init,
    inspection,
    manifest,
    operator,
    replay,
    reviews,
    runs,
    versions,
    worker,
)
from outlast_cli.display import printable
from outlast_cli.exit_codes import exit_code_for

app = typer.Typer(
    name="outlast",
    no_args_is_help=True,
    # Plain help and tracebacks: loading rich doubles the time to answer, and locals may hold secrets.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_release(asked: bool) -> None:
    if asked:
        from outlast._model.release import installed_release

        typer.echo(f"outlast {installed_release()}")
        raise typer.Exit


@app.callback()
def _outlast(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_release, is_eager=True, help="Print the release.")
    ] = False,
) -> None:
    """Durable Python workflows that outlast your deploys."""


# Commands, in the order that help lists them.
app.command("demo")(demo.demo)
app.command("init")(init.init)
app.command("dev")(dev.dev)
app.command("check")(inspection.check)
app.command("inspect")(inspection.inspect)
app.command("manifest")(manifest.manifest)
app.command("worker")(worker.worker)
app.add_typer(runs.app, name="runs")
app.command("failures")(failures.failures)
app.add_typer(reviews.app, name="reviews")
app.add_typer(versions.app, name="versions")
app.command("replay")(replay.replay)
app.command("doctor")(doctor.doctor)
app.command("migrate")(database.migrate)
app.command("prune")(database.prune)
app.command("api")(api.api)
app.command("operator")(operator.operator)


def main() -> None:
    try:
        app(prog_name="outlast")
    except Exception as error:
        code = exit_code_for(error)
        if code is None:
            raise
        typer.echo("\n".join(map(printable, f"error: {error}".split("\n"))), err=True)
        sys.exit(code)

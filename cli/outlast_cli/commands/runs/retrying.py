"""`outlast runs retry`."""

import shlex
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from outlast_cli.arguments import JSON_HELP, json_argument
from outlast_cli.commands.runs.bulk import BulkAction, Outcomes, Selection, bulk_command
from outlast_cli.commands.runs.options import RunIds
from outlast_cli.display import printable
from outlast_cli.exit_codes import CommandError, ExitCode

if TYPE_CHECKING:
    from outlast import RetryRefusedError, Run, SyncRunHandle
    from outlast._model.records import RetryPlan, RetryStep

_SHOWN = 10


@bulk_command
def retry(
    selection: Selection,
    ids: RunIds = None,
    on: Annotated[
        str | None,
        typer.Option("--on", metavar="VERSION", help="The code to go on with: a hash, or `current`."),
    ] = None,
    before: Annotated[
        int | None, typer.Option(metavar="STEP", min=0, help="Run this step and those after it again.")
    ] = None,
    input: Annotated[
        str | None,
        typer.Option("--input", metavar="JSON", help=f"Replaces one that never fitted. {JSON_HELP}"),
    ] = None,
    accept: Annotated[
        list[str] | None,
        typer.Option(metavar="STEP", help="A step after the failure that undid nothing. May be repeated."),
    ] = None,
) -> None:
    """Have failed or blocked runs go on, or end a backoff. No committed step runs again."""
    from outlast import ConflictError, RetryRefusedError

    if (before is not None or input is not None) and len(ids or ()) != 1:
        raise CommandError("--before and --input are for one run; give its id", ExitCode.USAGE)
    if ids and selection.version:
        raise CommandError("--version selects runs; name the code to go on with by --on", ExitCode.USAGE)
    options: dict[str, Any] = {"version": on, "before": before, "accept": accept or ()}
    if input is not None:
        options["input"] = json_argument(input, "input")

    def do(run: "SyncRunHandle[Any]", dry_run: bool = False) -> "Run | None":
        try:
            return run.retry(**options, dry_run=dry_run)
        except RetryRefusedError as error:
            raise RetryRefusedError(error.message + _flags_for(error), error.field, error.steps) from None
        except ConflictError:
            # A retry reopens a run's failed relatives too, and a filter selects those as well.
            if ids or run.describe().status in ("failed", "blocked"):
                raise
            return None

    def preview(run: "SyncRunHandle[Any]") -> "Run | None":
        return do(run, dry_run=True)

    def summarize(outcomes: Outcomes) -> None:
        _summarize(outcomes, selection.dry_run, selection.as_json)

    selection.apply(ids, BulkAction("retry", "Retried", ["failed"], do, preview, summarize))


def _flags_for(refusal: "RetryRefusedError") -> str:
    """The gateway's advice speaks of the fields of its request. This gives it as flags."""
    ways = ["--before STEP"] if refusal.steps else []
    if refusal.steps and all(step.accept for step in refusal.steps):
        ways.insert(0, " ".join(f"--accept {shlex.quote(str(step.accept))}" for step in refusal.steps))
    return f" (as flags: {', or '.join(ways)})" if ways else ""


def _summarize(outcomes: Outcomes, dry_run: bool, as_json: bool) -> None:
    """The runs of one family share a plan, so each step and each run is counted once."""
    from outlast import RetryRefusedError

    plans: dict[frozenset[str], RetryPlan] = {}
    refusals: Counter[str] = Counter()
    for outcome in outcomes.values():
        if isinstance(outcome, RetryRefusedError):
            refusals.update({f"{step.name} ({step.why.replace('_', ' ')})" for step in outcome.steps})
        elif plan := getattr(outcome, "plan", None):
            plans[frozenset(plan.runs)] = plan
    if as_json and not dry_run:
        return
    versions = Counter(hash for plan in plans.values() for hash in plan.runs.values())
    lines = [f"  {count:,} on version {hash[:10]}" for hash, count in versions.most_common(_SHOWN)]
    if plans:
        kept = [step for plan in plans.values() for step in plan.kept]
        again = [step for plan in plans.values() for step in plan.again]
        lines.append(f"  steps kept: {sum(plan.kept_count for plan in plans.values()):,}{_by_name(kept)}")
        lines.append(
            f"  steps run again: {sum(plan.again_count for plan in plans.values()):,}{_by_name(again)}"
        )
    if dry_run:
        lines += [f"  {count:,} refused: {why}" for why, count in refusals.most_common(_SHOWN)]
    for line in lines:
        typer.echo(printable(line), err=True)


def _by_name(steps: "list[RetryStep]") -> str:
    names = Counter(step.name for step in steps).most_common(_SHOWN)
    return f" ({', '.join(f'{count:,} {name}' for name, count in names)})" if names else ""

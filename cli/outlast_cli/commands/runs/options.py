"""Options that several `outlast runs` commands share."""

from enum import StrEnum
from typing import Annotated, Literal, get_args

import typer

# The SDK has these choices too, but importing it would slow every `--help`. A test keeps them equal.
Status = Literal[
    "pending", "running", "waiting", "retrying", "paused", "blocked", "completed", "failed", "cancelled"
]
# typer takes a list of choices only as an enum.
StatusChoice = StrEnum("StatusChoice", get_args(Status))  # type: ignore[misc]
Checkpoint = Literal["none", "after_prompt", "after_each_phase", "before_each_effect"]

RunId = Annotated[str, typer.Argument(metavar="ID", help="The run's id.")]
RunIds = Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="The runs; or give filters.")]
WorkflowFilter = Annotated[
    list[str] | None, typer.Option("--workflow", metavar="NAME", help="Only runs of this workflow.")
]
DeployedAsFilter = Annotated[
    list[str] | None,
    typer.Option(metavar="WORKFLOW", help="Only its runs, and the children that it starts by reference."),
]
StatusFilter = Annotated[
    list[StatusChoice] | None,
    typer.Option(
        "--status", metavar="STATUS", help=f"Only runs with this status: {', '.join(StatusChoice)}."
    ),
]
VersionFilter = Annotated[
    list[str] | None,
    typer.Option("--version", metavar="HASH", help="Only runs of this version; a prefix will do."),
]
# These two are lists only so that a second value is refused, and does not replace the first in silence.
Since = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TIME", help="Only runs that ended, or if open started, since this date or duration ago."
    ),
]
Until = Annotated[list[str] | None, typer.Option(metavar="TIME", help="Likewise, only those before it.")]
MetadataFilter = Annotated[
    list[str] | None,
    typer.Option("--metadata", metavar="KEY=VALUE", help="Only runs with this entry. May be repeated."),
]
CheckpointOption = Annotated[
    Checkpoint | None, typer.Option(help="Where the run pauses by itself from now on.")
]
Reason = Annotated[str, typer.Option(help="Why. It is recorded with the run.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="List the runs, and change nothing.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Act on what the filters match without asking.")]

"""Options that several `outlast runs` commands share."""

from typing import Annotated, Literal

import typer

# The SDK has these choices too, but importing it would slow every `--help`. A test keeps them equal.
Status = Literal[
    "pending", "running", "waiting", "retrying", "paused", "blocked", "completed", "failed", "cancelled"
]
Checkpoint = Literal["none", "after_prompt", "after_each_phase", "before_each_effect"]

RunId = Annotated[str, typer.Argument(metavar="ID", help="The run's id.")]
RunIds = Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="The runs; or give filters.")]
WorkflowFilter = Annotated[str | None, typer.Option("--workflow", help="Only runs of this workflow.")]
StatusFilter = Annotated[Status | None, typer.Option("--status", help="Only runs with this status.")]
VersionFilter = Annotated[
    str | None, typer.Option("--version", metavar="HASH", help="Only runs of this version; a prefix will do.")
]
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

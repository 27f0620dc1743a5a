"""`outlast reviews`."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from outlast_cli.commands.runs.options import Reason, RunId
from outlast_cli.display import one_line, print_json, print_table, printable, relative
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl

if TYPE_CHECKING:
    from outlast import SyncClient

app = typer.Typer(help="List and decide the reviews that runs wait for.", no_args_is_help=True)

ReviewStatus = Literal["pending", "approved", "denied", "expired", "withdrawn"]
ReviewId = Annotated[
    int | None, typer.Argument(min=0, help="The review's id; needed if the run has several.")
]

_SUBJECT_SHOWN = 200


@app.command("list")
def list_reviews(
    status: Annotated[ReviewStatus, typer.Option(help="Only reviews with this status.")] = "pending",
    workflow: Annotated[str | None, typer.Option(help="Only reviews of this workflow.")] = None,
    run: Annotated[str | None, typer.Option(metavar="ID", help="Only reviews of this run.")] = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """List reviews."""
    with connect(url, token) as client:
        reviews = list(client.reviews(status=status, workflow=workflow, run_id=run))
    if as_json:
        print_json(reviews)
    elif reviews:
        pending = status == "pending"
        rows = (
            [
                review.run_id,
                str(review.id),
                review.workflow,
                relative(review.requested_at),
                relative(review.expires_at) if pending else review.by or "",
                one_line(review.subject, _SUBJECT_SHOWN),
            ]
            for review in reviews
        )
        print_table(["RUN", "REVIEW", "WORKFLOW", "ASKED", "EXPIRES" if pending else "BY", "SUBJECT"], rows)
    else:
        typer.echo(f"No review is {status}.", err=True)


def _add_decision(verb: Literal["approve", "deny"]) -> None:
    @app.command(verb, help=f"{verb.capitalize()} a pending review.")
    def decide(
        id: RunId,
        review: ReviewId = None,
        reason: Reason = "",
        url: GatewayUrl = DEFAULT_URL,
        token: GatewayToken = None,
        as_json: AsJson = False,
    ) -> None:
        with connect(url, token) as client:
            handle = client.handle(id)
            send = handle.approve if verb == "approve" else handle.deny
            decided = send(_only_review(client, id) if review is None else review, reason)
        if as_json:
            print_json(decided)
        else:
            typer.echo(f"Review {decided.id} of run {printable(id)} is {decided.status}.")


_add_decision("approve")
_add_decision("deny")


def _only_review(client: "SyncClient", id: str) -> int:
    pending = [review.id for review in client.reviews(run_id=id) if review.run_id == id]
    if not pending:
        raise CommandError(f"run {id!r} has no pending review", ExitCode.NOT_FOUND)
    if len(pending) > 1:
        raise CommandError(f"run {id!r} has the pending reviews {sorted(pending)}; name one", ExitCode.USAGE)
    return pending[0]

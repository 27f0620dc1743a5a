"""A request's ticket is text in journals and URLs, and a `bigint` in Postgres."""

from outlast._model.messages import TICKET_DIGITS


def ticket_number(ticket: str) -> int | None:
    return int(ticket, 16) if ticket else None


def ticket_text(number: int | None) -> str:
    return "" if number is None else f"{number:0{TICKET_DIGITS}x}"


def answer_subject(run_id: str, ticket: str) -> str:
    """What a notification of the answer says."""
    return f"{ticket} {run_id}"

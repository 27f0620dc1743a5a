"""Options that several commands share, so that each has one name, one variable and one help text."""

from enum import StrEnum
from typing import Annotated, Any

import typer

DEFAULT_SCHEMA = "outlast"
DEFAULT_PORT = 8080
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _parse_duration(given: str | float) -> float:
    from outlast._model.duration import to_seconds

    try:
        return to_seconds(given)
    except (TypeError, ValueError) as error:
        raise typer.BadParameter(str(error)) from None


def duration_option(flag: str, help: str, *, envvar: str | None = None) -> Any:
    """An option that takes `90`, `90s` or `1h30m` and gives seconds. Its default is in seconds."""
    return typer.Option(flag, parser=_parse_duration, metavar="DURATION", envvar=envvar, help=help)


DatabaseUrl = Annotated[
    str,
    typer.Option(
        "--database-url",
        envvar="OUTLAST_DATABASE_URL",
        metavar="URL",
        help="Postgres, as postgresql://user:password@host/database, or file:PATH of a file that holds that.",
    ),
]
DatabaseSchema = Annotated[
    str,
    typer.Option(
        "--database-schema",
        envvar="OUTLAST_DATABASE_SCHEMA",
        metavar="NAME",
        help="The schema that holds Outlast's tables.",
    ),
]
MigrateFirst = Annotated[
    bool,
    typer.Option(
        "--migrate",
        envvar="OUTLAST_MIGRATE",
        help="First create or upgrade the schema, waiting up to ten minutes for Postgres.",
    ),
]
GatewayUrl = Annotated[
    str, typer.Option("--url", envvar="OUTLAST_URL", metavar="URL", help="The gateway's address.")
]
GatewayToken = Annotated[
    str | None,
    typer.Option("--token", envvar="OUTLAST_TOKEN", metavar="TOKEN", help="A bearer token for the gateway."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
LogFormatOption = Annotated[
    LogFormat,
    typer.Option(
        "--log-format", envvar="OUTLAST_LOG_FORMAT", case_sensitive=False, help="How to write logs."
    ),
]
LogLevelOption = Annotated[
    LogLevel,
    typer.Option(
        "--log-level", envvar="OUTLAST_LOG_LEVEL", case_sensitive=False, help="The least level to log."
    ),
]

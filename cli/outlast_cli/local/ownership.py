"""Keeps local mode off a database that is not its own."""

import socket
from datetime import datetime
from urllib.parse import unquote

from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.local.state import State, StateFolder
from outlast_operator.formatting import short
from outlast_store.postgres.connector import Connector
from outlast_store.postgres.database import Database

# These run before the schema is migrated, so they use only what release 0.1.0 had.
_MADE_AT = "select min(applied_at) from outlast.migrations"
_OPEN_VERSIONS = """
    select workflow, hash from outlast.versions join outlast.open_versions on version = key order by key
"""
# Local mode's own workers are named `<this machine>/<replica>`.
_OTHER_HOST = """
    select host from outlast.workers where expires_at > outlast.clock() and split_part(host, '/', 1) <> $1
    limit 1
"""


def state_for(folder: StateFolder, url: str | None, schema: str) -> State:
    """Refuses a change of database.

    In another one every version would look drained, and its source would be removed.
    """
    state = folder.read()
    database = f"the database {Connector(url).database_name()!r}" if url else "the embedded database"
    database += f", schema {schema!r}"
    # Release 0.1.0 kept the name percent-encoded.
    if state.workflows and database not in (state.database, unquote(state.database or "")):
        raise CommandError(
            f"the runs of {folder.path} are in {state.database}, not in {database}: "
            "give the same --database-url and --database-schema as before, or another --state-dir",
            ExitCode.CONFLICT,
        )
    state.database = database
    return state


async def schema_made_at(database: Database) -> datetime | None:
    """None if there is no schema yet."""
    if not await database.value("select to_regclass('outlast.migrations')"):
        return None
    made_at: datetime | None = await database.value(_MADE_AT)
    return made_at


async def refuse_if_operated(database: Database, state: State) -> None:
    """Local mode would execute the other installation's runs, and a save would retire its versions."""
    if sign := await _sign_of_another_operator(database, state):
        raise CommandError(
            f"something else operates schema {database.schema!r} of {database.connector.describe()}: {sign}. "
            "Nothing was changed. Leave out --database-url and unset OUTLAST_DATABASE_URL, or choose another "
            "--database-schema. With --take-over, this machine executes its runs and replaces its versions",
            ExitCode.CONFLICT,
        )


async def _sign_of_another_operator(database: Database, state: State) -> str | None:
    if (made_at := await schema_made_at(database)) is None:
        return None
    # The same code has the same hash in staging and in production, so a known hash alone proves nothing.
    deployed = state.workflows if state.schema_made_at in (None, made_at) else {}
    for workflow, hash in await database.fetch(_OPEN_VERSIONS):
        if workflow not in deployed or hash not in deployed[workflow].records:
            return f"it has version {short(hash)} of {workflow}, which this state folder did not deploy there"
    host = await database.value(_OTHER_HOST, socket.gethostname())
    return None if host is None else f"it has a live worker on {host}"

"""What Outlast needs of the database and of the role that it connects as."""

from datetime import timedelta

import msgspec

from outlast_store.postgres.database import Database

# Reads only the catalog, so it works before a migration and without any privilege on the schema.
# Each privilege is asked for alone: given a list, has_table_privilege is true if any one is held.
_READ = """
    with schema as (select oid from pg_namespace where nspname = $1)
    select current_setting('server_encoding'), current_user,
        array(
            select (name, setting::integer * interval '1ms') from pg_settings
            where name in ('statement_timeout', 'transaction_timeout') and setting <> '0' order by name),
        array(
            select 'USAGE on schema ' || $1 from schema where not has_schema_privilege(oid, 'USAGE')
        ) || array(
            select format('%s on %s', privilege, relname)
            from pg_class, unnest(case
                when relkind = 'S' then array['USAGE']
                when relkind = 'v' or relname = 'migrations' then array['SELECT']
                when relkind in ('r', 'p') then array['SELECT', 'INSERT', 'UPDATE', 'DELETE'] end) privilege
            where relnamespace = (select oid from schema) and not case relkind
                when 'S' then has_sequence_privilege(oid, privilege)
                else has_table_privilege(oid, privilege) end
            order by relname
        ) || array(
            select 'EXECUTE on ' || proname from pg_proc
            where pronamespace = (select oid from schema) and prokind = 'f'
                and not has_function_privilege(oid, 'EXECUTE')
            order by proname)
"""


class Setup(msgspec.Struct, frozen=True):
    encoding: str
    role: str
    timeouts: dict[str, timedelta]
    """The settings that end the role's statements after a time."""
    missing_privileges: list[str]
    """What the role lacks in order to run workers, gateways and the operator."""

    @property
    def can_read(self) -> bool:
        return not any(
            x.startswith(("USAGE on schema", "SELECT", "EXECUTE")) for x in self.missing_privileges
        )


async def read_setup(database: Database) -> Setup:
    ((encoding, role, timeouts, missing),) = await database.fetch(_READ, database.schema)
    return Setup(encoding, role, dict(timeouts), missing)


def encoding_problem(encoding: str) -> str | None:
    """The problem and, after a semicolon, its cure."""
    if encoding == "UTF8":
        return None
    return (
        f"the database's encoding is {encoding}, and Outlast needs UTF8 to store every id and name; "
        "use a database made with `create database NAME encoding 'UTF8' template template0`"
    )

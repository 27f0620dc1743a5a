"""`sql/` holds today's functions and views, and installing them breaks no released worker."""

import asyncio
import hashlib
import json
import re
import secrets
import shutil
from pathlib import Path

import asyncpg
import pytest

from outlast_store import SchemaError, Store, migrate
from outlast_store.postgres import migration
from tests.support.storage import claim_one, eventually, start

RELEASES = sorted((Path(__file__).parents[2] / "releases").glob("*/migrations.json"))
DEFINITION = re.compile(r"(?im)^\s*create\s+(?:or\s+replace\s+)?(?:function|procedure|view)\s+outlast\.(\w+)")
# The time zone is left out, because release 0.1.0 did not pin it.
FUNCTIONS = """
    select proname, pg_get_function_arguments(oid), pg_get_function_result(oid), prokind, provolatile,
        array(select unnest(proconfig) except select 'TimeZone=UTC' order by 1)::text
    from pg_proc where pronamespace = current_schema::regnamespace
"""
COLUMNS = """
    select array_agg(attname || ' ' || format_type(atttypid, atttypmod) order by attnum)
    from pg_attribute where attrelid = $1::text::regclass and attnum > 0 and not attisdropped
"""
# Released workers send and read rows of these types by position, so not even a last field can be added.
WIRE_TYPES = ["start", "step", "errand", "signal", "letter", "claim"]


@pytest.fixture
def later_build(tmp_path, monkeypatch):
    """Call it to become the next build, in which `outlast.failure` has changed."""

    def become():
        folder = shutil.copytree(migration._SQL, tmp_path / "sql")
        file = folder / "commit_actions.sql"
        file.write_text(file.read_text().replace("'message', message", "'later', message"))
        with (folder / "revisions.txt").open("a") as revisions:
            revisions.write("later\n")
        monkeypatch.setattr(migration, "_SQL", folder)
        return f"sql_revision_{len(migration._sql_digests())}"

    return become


def test_the_revision_rises_whenever_the_files_change():
    contents = [(file.name, file.read_text(encoding="utf-8")) for file in migration._sql_files()]
    digest = hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:16]
    assert migration._sql_digests()[-1:] == [digest], (
        "sql/ has changed, and `migrate` installs it in an existing schema only under a new revision. Run:\n"
        f"echo {digest} >> store/outlast_store/sql/revisions.txt"
    )


def test_migrations_after_the_first_release_define_no_function_or_view():
    files = migration._migration_files()
    defining = [file.name[:4] for file in files if DEFINITION.search(file.read_text(encoding="utf-8"))]
    assert max(defining) == "0007", "define functions and views in store/outlast_store/sql/"


async def test_every_function_and_view_has_exactly_one_definition_in_the_files(sql):
    in_schema = await sql.fetch(
        """select proname from pg_proc where pronamespace = current_schema::regnamespace
        union all select viewname from pg_views where schemaname = current_schema"""
    )
    in_files = [name for file in migration._sql_files() for name in DEFINITION.findall(file.read_text())]
    assert sorted(in_files) == sorted(name for (name,) in in_schema)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
async def test_released_signatures_result_shapes_and_settings_are_kept(release, server_url, monkeypatch):
    schema = f"test_{secrets.token_hex(6)}"
    released = [file for file in migration._migration_files() if file.name in json.loads(release.read_text())]
    with monkeypatch.context() as patch:
        patch.setattr(migration, "_migration_files", lambda: released)
        patch.setattr(migration, "_sql_digests", list)
        assert await migrate(server_url, schema) == [file.stem for file in released]
    sql = await asyncpg.connect(server_url, server_settings={"search_path": schema})

    async def catalog():
        return (
            {tuple(row) for row in await sql.fetch(FUNCTIONS)},
            {name: await sql.fetchval(COLUMNS, name) for name in WIRE_TYPES},
            await sql.fetchval(COLUMNS, "run_records"),
        )

    try:
        old_functions, old_types, old_view = await catalog()
        assert (await migrate(server_url, schema))[-1].startswith("sql_revision_")
        functions, types, view = await catalog()
    finally:
        await sql.close()
    assert "commit_steps" in {name for name, *_ in old_functions}
    assert old_functions - functions == set()
    assert types == old_types
    assert view[: len(old_view)] == old_view


async def test_the_planner_inlines_every_row_constructor(sql):
    constructors = await sql.fetch(
        """select proname, proargtypes::regtype[]::text[] from pg_proc
        where pronamespace = current_schema::regnamespace and proname like 'new\\_%'"""
    )
    assert constructors
    for name, types in constructors:
        arguments = ", ".join(f"(select null::{type})" for type in types)
        (_, (output,), *_) = await sql.fetch(f"explain verbose select {name}({arguments})")
        assert output.strip().startswith("Output: ROW("), name


async def test_migrate_with_nothing_to_do_writes_nothing(database_url, schema, sql):
    row_versions = """
        select xmin::text from pg_proc where pronamespace = current_schema::regnamespace
        union all select xmin::text from pg_rewrite where ev_class = 'run_records'::regclass
        union all select xmin::text from migrations order by 1
    """
    before = await sql.fetch(row_versions)
    assert await migrate(database_url, schema) == []
    assert await sql.fetch(row_versions) == before


async def test_a_later_build_installs_once_and_an_earlier_build_leaves_that_alone(
    database_url, schema, store, sql, later_build, monkeypatch
):
    revision = later_build()
    with pytest.raises(SchemaError, match=r"functions and views .* are older .* run `outlast migrate`"):
        await Store.connect(database_url, schema)
    applied = await asyncio.gather(*(migrate(database_url, schema) for _ in range(4)))
    assert sorted(applied) == [[], [], [], [revision]]
    await store.check()

    # The schema need never have had the earlier build's revision.
    await sql.execute("delete from migrations where name like 'sql_revision_%' and name <> $1", revision)
    monkeypatch.undo()
    assert await migrate(database_url, schema) == []
    await store.check()
    assert b"later" in await sql.fetchval("select failure('a', 'b')")


async def test_runs_go_on_while_migrate_waits_for_a_reader_of_a_view(
    database_url, schema, store, session, sql, later_build
):
    async def complete_a_run(id):
        await start(store, id)
        await (await claim_one(session)).complete()
        return (await store.runs.get(id)).status

    assert await complete_a_run("before") == "completed"
    revision = later_build()
    async with sql.transaction():
        await sql.execute("select from run_records")
        migrating = asyncio.create_task(migrate(database_url, schema))
        waiting = "select count(*) from pg_locks where relation = 'run_records'::regclass and not granted"
        await eventually(lambda: sql.fetchval(waiting))
        assert await complete_a_run("during") == "completed"
        assert not migrating.done()
    assert await migrating == [revision]
    assert await complete_a_run("after") == "completed"

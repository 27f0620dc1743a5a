-- Which workers can serve a run: those of its version that know the rules of its journal.
--
-- claim_runs gives a generation that has not begun the rules of the worker that will begin it.

-- The highest number of rules that a live worker of the version knows, or null if it has no worker.
create or replace function outlast.known_rules(version integer) returns smallint language plpgsql stable as $$
begin
    return (
        select max(rules) from outlast.workers
        where key > 0 and version = any(versions) and expires_at > outlast.clock());
end $$;

-- Whether any live worker serves a version.
create or replace function outlast.has_worker(version integer) returns boolean language plpgsql stable as $$
begin
    return exists (
        select from outlast.workers
        where key > 0 and version = any(versions) and expires_at > outlast.clock());
end $$;

-- A retry or an import opens a generation whose journal has already begun, so its first event has the rules.
-- This is a trigger on the record of that action, because a gateway of release 0.1.0 may be the one to do it.
create or replace function outlast.read_rules() returns trigger language plpgsql as $$
begin
    update outlast.open_runs o set rules = coalesce((
        -- Postgres refuses some \u escapes that payloads may hold. Only the structure matters here.
        select (replace(convert_from(events, 'UTF8'), E'\\u', E'\\n')::json -> 0 ->> 'rules')::smallint
        from outlast.journal j where j.run = o.key and j.generation = o.generation and j.position = 0), 1)
    where key = new.run and rules = 1;
    return null;
exception when data_exception then
    return null;  -- The journal is damaged. The worker that claims the run will block it and say so.
end $$;
call outlast.pin_plans('read_rules');

create or replace trigger read_rules after insert on outlast.actions
for each row when (new.action in ('retry', 'import')) execute function outlast.read_rules();

-- How a run is created, whether a client, a schedule or a parent starts it.

-- Returns one row per start, in order. `outcome` is created, exists, unknown_workflow, version_retired or
-- unchecked. With unchecked comes the JSON Schema that the caller must validate the input against first.
create or replace function outlast.insert_runs(starts outlast.start[])
returns table (
    outcome text, run bigint, version integer, hash text, now timestamptz, due timestamptz,
    no_worker boolean, schema bytea
) language plpgsql as $$
#variable_conflict use_column
declare
    routes outlast.routes[] := array(
        select outlast.hold_route(workflow)
        from (select distinct workflow from unnest(starts) where version is null) names);
    keys regclass := pg_get_serial_sequence('outlast.runs', 'key');
begin
    return query
    with routed as materialized (
        select s.*, coalesce(s.version, outlast.routed(r, s.id)) as landing
        from unnest(starts) with ordinality s left join unnest(routes) r on r.workflow = s.workflow
    ), landings as materialized (
        select l.*, e.timeout, e.max_concurrent_runs, c.digest, c.body,
            (select hash from outlast.versions v where v.key = l.landing),
            not outlast.has_worker(l.landing) as no_worker,
            exists (select from outlast.open_versions o where o.version = l.landing for key share) as open
        from (select distinct landing, coalesce(entry, '') as entry from routed) l
        left join lateral (
            select * from outlast.entries e
            where e.version = l.landing and e.name = l.entry limit 1) e on true
        left join lateral (
            select * from outlast.schemas c where c.version = l.landing and c.name = '' limit 1) c on true
    ), judged as materialized (
        select s.*, nextval(keys) as key, l.hash, l.no_worker, l.body, l.max_concurrent_runs,
            coalesce(s.timeout, l.timeout) as time_limit,
            greatest(s.start_at, outlast.clock() + s.delay, outlast.clock()) as due,
            case when s.landing is null then 'unknown_workflow'
                 when not l.open then 'version_retired'
                 when s.parent is null and s.checked is distinct from l.digest then 'unchecked' end as refusal
        from routed s left join landings l on l.landing = s.landing and l.entry = coalesce(s.entry, '')
        order by s.ordinality
    ), made as (
        insert into outlast.runs (
            key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs,
            parent, parent_effect, detached, depth, created_at, started_by, trace, input_hints)
        select key, id, workflow, landing, entry, outlast.json_of(input), metadata, tags, priority,
            time_limit, max_concurrent_runs, parent, parent_effect, detached, depth, outlast.clock(), actor,
            trace, outlast.hints_of(input)
        from judged where refusal is null
        -- Every batch inserts in the same order, so two that share ids cannot deadlock.
        order by id collate "C", ordinality
        on conflict (id) do nothing
        returning key, version
    ), totalled as (
        insert into outlast.totals (workflow, subject, change)
        select (select workflow from outlast.versions v where v.key = made.version), 'started', count(*)
        from made group by made.version
    ), opened as (
        insert into outlast.open_runs (key, version, due, priority, gate, checkpoint)
        select key, landing, due, priority,
            case when max_concurrent_runs is null then '' else workflow end, checkpoint
        from judged join made using (key) order by key
    )
    select coalesce(j.refusal, case when made.key is null then 'exists' else 'created' end),
        made.key, j.landing, j.hash, outlast.clock(), j.due, j.no_worker,
        case when j.refusal = 'unchecked' then j.body end
    from judged j left join made using (key) order by j.ordinality;
end $$;

-- An insert waits for any open transaction that has inserted the same id, and cannot skip it. A batch gives
-- up at once, so that its other starts can be sent again without that one.
create or replace function outlast.try_start_runs(starts outlast.start[])
returns table (
    outcome text, run bigint, version integer, hash text, now timestamptz, due timestamptz,
    no_worker boolean, schema bytea
) language plpgsql set lock_timeout = '25ms' as $$
begin
    return query select * from outlast.insert_runs(starts);
end $$;
call outlast.pin_plans('try_start_runs');

-- For a caller's own transaction, and for release 0.1.0.
create or replace function outlast.start_runs(starts outlast.start[])
returns table (
    outcome text, run bigint, version integer, hash text, now timestamptz, due timestamptz,
    no_worker boolean, schema bytea
) language plpgsql set lock_timeout = '1s' as $$
begin
    return query select * from outlast.insert_runs(starts);
end $$;
call outlast.pin_plans('start_runs');

-- Routing, and the one way that a run comes to be.

-- The route as it stands, with its versions held open until the transaction ends.
create function outlast.hold_route(name text) returns outlast.routes language plpgsql as $$
declare
    route outlast.routes;
begin
    for attempt in 1..10 loop
        select * into route from outlast.routes r where r.workflow = name;
        -- A routed version is never retired, so one that is missing means that the route has just changed.
        if num_nonnulls(route.current, route.canary) = (
            select count(*) from (
                select from outlast.open_versions
                where version = any(array[route.current, route.canary]) for key share) held)
        then
            return route;
        end if;
    end loop;
    raise serialization_failure using message = 'the route keeps changing';
end $$;

-- A run id stays on its side for as long as the weight does not fall.
create function outlast.routed(route outlast.routes, id text) returns integer language sql stable
return case
    when route.canary is not null
        and ('x' || left(encode(sha256(convert_to(id, 'UTF8')), 'hex'), 7))::bit(28)::integer
            % 100 < route.weight
    then route.canary else route.current end;

create function outlast.has_worker(version integer) returns boolean language plpgsql stable as $$
begin
    return exists (
        select from outlast.workers
        where key > 0 and version = any(versions) and expires_at > outlast.clock());
end $$;

-- checked is the digest of the schema that the caller found the input to fit. Children are not checked.
create type outlast.start as (
    id text, workflow text, version integer, entry text, input bytea, checked bigint,
    metadata bytea, tags bigint[], priority integer, delay interval, start_at timestamptz, timeout interval,
    checkpoint text, actor text, parent bigint, parent_effect bigint, detached boolean, depth integer,
    trace text
);

-- One row per start, in order. outcome is created, exists, unknown_workflow, version_retired, or
-- unchecked, which comes with the schema to check against.
create function outlast.start_runs(starts outlast.start[])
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
            parent, parent_effect, detached, depth, created_at, started_by, trace)
        select key, id, workflow, landing, entry, input, metadata, tags, priority, time_limit,
            max_concurrent_runs, parent, parent_effect, detached, depth, outlast.clock(), actor, trace
        from judged where refusal is null
        order by id collate "C", ordinality -- Two batches that share ids wait for each other one way only.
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

call outlast.pin_plans('hold_route', 'start_runs');
alter function outlast.start_runs set lock_timeout = '1s';

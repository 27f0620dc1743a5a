


SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;


CREATE SCHEMA outlast;


CREATE TYPE outlast.claim AS (
	run bigint,
	id text,
	workflow text,
	version integer,
	entry text,
	generation integer,
	input bytea,
	first_id bigint,
	depth integer,
	length integer,
	deadline bigint,
	crashes integer,
	has_mail boolean,
	mail bigint,
	checkpoint text,
	detail bytea,
	due bigint,
	created bigint,
	trace text
);


CREATE TYPE outlast.ending AS (
	run bigint,
	status text,
	outcome bytea,
	events integer,
	busy_ms bigint,
	failed_attempts integer
);


CREATE TYPE outlast.errand AS (
	run bigint,
	kind text,
	number bigint,
	name text,
	target text,
	payload bytea,
	due bigint,
	by_reference boolean,
	detached boolean,
	trace text
);


CREATE TYPE outlast.letter AS (
	run bigint,
	kind text,
	name text,
	effect bigint,
	payload bytea
);


CREATE TYPE outlast.signal AS (
	run_id text,
	name text,
	payload bytea,
	checked bigint,
	key text,
	fingerprint bigint,
	actor text,
	revision bigint
);


CREATE TYPE outlast.start AS (
	id text,
	workflow text,
	version integer,
	entry text,
	input bytea,
	checked bigint,
	metadata bytea,
	tags bigint[],
	priority integer,
	delay interval,
	start_at timestamp with time zone,
	timeout interval,
	checkpoint text,
	actor text,
	parent bigint,
	parent_effect bigint,
	detached boolean,
	depth integer,
	trace text
);


CREATE TYPE outlast.step AS (
	run bigint,
	lease bigint,
	turn bigint,
	generation integer,
	"position" integer,
	count integer,
	events bytea,
	standing text,
	detail bytea,
	release boolean,
	wake_at bigint,
	mail_seen bigint,
	yields boolean,
	busy_ms bigint,
	failed_attempts integer,
	state bytea,
	ending text,
	outcome bytea,
	next_id bigint,
	cascades boolean
);


CREATE FUNCTION outlast.attached_children(parents bigint[]) RETURNS bigint[]
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
begin
    return array(
        select r.key from "outlast".runs r
        where r.parent = any(parents) and not r.detached
            and (select true from "outlast".open_runs o where o.key = r.key));
end $$;


CREATE FUNCTION outlast.backlog(of_version integer, count_up_to integer, OUT runnable bigint, OUT since timestamp with time zone, OUT next_wake timestamp with time zone) RETURNS record
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    queue record;
begin
    runnable := 0;
    for queue in select * from "outlast".queues(of_version, 9223372036854775807) loop
        if queue.due <= "outlast".clock() then
            since := least(since, queue.due);
            runnable := runnable + (select count(*) from (
                select from "outlast".open_runs
                where version = of_version and gate = queue.gate and priority = queue.priority
                    and due <= "outlast".clock() and worker is null and not paused
                order by due limit least(count_up_to - runnable, queue.room)) counted);
            queue.due := (
                select due from "outlast".open_runs
                where version = of_version and gate = queue.gate and priority = queue.priority
                    and due > "outlast".clock() and worker is null and not paused
                order by due limit 1);
        end if;
        next_wake := least(next_wake, queue.due);
    end loop;
end $$;


CREATE FUNCTION outlast.claim_runs(me bigint, token bigint, versions integer[], most integer, OUT claims outlast.claim[], OUT now bigint, OUT next_due bigint) RETURNS record
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    queue record;
    keys bigint[] := '{}';
    queued integer[] := '{}';
    share integer;
    newest bigint[];
    shared_priority integer;
    dice integer := abs(hashint8(token) / 2);
begin
    claims := '{}';
    now := "outlast".to_ms("outlast".clock());
    -- The lock keeps a reaper from removing this worker while it gains leases.
    perform from "outlast".workers where key = me and expires_at > "outlast".clock() for key share;
    if not found then
        return;
    end if;

    for queue in
        select v as version, q.*, count(*) filter (where q.due <= "outlast".clock()) over (
            partition by q.priority order by q.due, q.head rows between current row and unbounded following
        ) as sharing
        from unnest(versions) v, "outlast".queues(v, me) q
        order by q.priority desc, q.due, q.head
    loop
        next_due := least(next_due, "outlast".to_ms(queue.due));
        queued := array_remove(queued, queue.version) || queue.version;
        continue when queue.due > "outlast".clock() or cardinality(keys) >= most;
        -- What a shared claim leaves unused is not for a lower priority.
        continue when queue.priority < shared_priority and cardinality(keys) > 0;
        if queue.gate <> '' then
            -- One queue per gate and claim, since the slots taken here are not yet written.
            continue when cardinality(keys) > 0 and exists (
                select from "outlast".open_runs where key = any(keys) and gate = queue.gate);
            continue when not pg_try_advisory_xact_lock(
                '"outlast".open_runs'::regclass::oid::integer, hashtext(queue.gate));
            queue.room := greatest("outlast".free_slots(queue.gate, queue.head), 0);
        end if;
        share := most - cardinality(keys);
        -- A backlog, such as many timers at once, shares the claim with the other due queues of its
        -- priority, and gives an eighth of its share to its newest work. Rounding by the dice keeps
        -- those proportions where claims are small.
        if queue.due < "outlast".clock() - interval '1s' then
            if queue.sharing > 1 then
                shared_priority := queue.priority;
            end if;
            share := (share + dice % queue.sharing) / queue.sharing;
            if queue.gate = '' then
                newest := array(
                    select key from "outlast".open_runs
                    where version = queue.version and gate = '' and priority = queue.priority
                        and due <= "outlast".clock() and worker is null and not paused and min_worker <= me
                    order by due desc limit (share + dice / queue.sharing % 8) / 8 for update skip locked);
                keys := keys || newest;
                share := share - cardinality(newest);
            end if;
        end if;
        keys := keys || array(
            select key from "outlast".open_runs
            where version = queue.version and gate = queue.gate and priority = queue.priority
                and due <= "outlast".clock() and worker is null and not paused and min_worker <= me
                and key <> all(keys)
            order by due limit least(share, queue.room) for update skip locked);
    end loop;
    if cardinality(keys) = 0 then
        return;
    end if;

    with claimed as (
        update "outlast".open_runs o set
            worker = me, lease = token, turn = token, min_worker = 0,
            -- A suspect is blamed for another crash only once a commit says that it is running.
            standing = case when o.crashes > 0 then 'retrying' else 'running' end,
            slot = coalesce(nullif(o.gate, ''), o.slot), gate = '', revision = o.revision + 1,
            last_started_at = "outlast".clock(), deadline = coalesce(o.deadline, "outlast".clock() + r.timeout)
        from (select * from "outlast".runs where key = any(keys) offset 0) r
        where o.key = r.key and o.key = any(keys)
        returning o.priority, o.due, o.key, (
            o.key, r.id, r.workflow, o.version, r.entry, o.generation,
            case when o.length = 0 then coalesce(r.continued_input, r.input) end,
            r.first_id, r.depth, o.length, "outlast".to_ms(o.deadline), o.crashes,
            o.mail > 0 and (select true from "outlast".inbox i where i.run = o.key limit 1) is not null,
            o.mail, o.checkpoint, o.detail, "outlast".to_ms(o.due), "outlast".to_ms(r.created_at),
            r.trace)::"outlast".claim as claim
    )
    select array_agg(claim order by priority desc, due, key) into claims from claimed;
    select "outlast".to_ms(min(q.due)) into next_due from unnest(queued) v, "outlast".queues(v, me) q;
end $$;


CREATE FUNCTION outlast.clock() RETURNS timestamp with time zone
    LANGUAGE sql STABLE
    RETURN statement_timestamp();


CREATE FUNCTION outlast.commit_steps(me bigint, steps outlast.step[], errands outlast.errand[], max_signals integer, max_bytes bigint, OUT outcomes text[], OUT has_mail boolean[], OUT versions integer[], OUT leased bigint[], OUT now bigint) RETURNS record
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET lock_timeout TO '1s'
    AS $$
declare
    own bigint[];
    ending bigint[];
    cascading bigint[];
    others bigint[] := '{}';
    released bigint[];
    going_on "outlast".step[];
    ends "outlast".ending[];
    applied bigint[];
    step "outlast".step;
    woken record;
begin
    now := "outlast".to_ms("outlast".clock());
    select array_agg(run), array_agg(run) filter (where s.ending <> 'continued'),
        array_agg(run) filter (where cascades)
    into own, ending, cascading from unnest(steps) s;
    if ending is not null then
        others := "outlast".parents(ending);
    end if;
    if cascading is not null then
        others := others || "outlast".attached_children(cascading);
    end if;
    if cardinality(errands) > 0 then
        others := others || array(
            select "outlast".run_key(target) from unnest(errands) where kind in ('signal', 'cancel'));
    end if;

    -- Every run that this transaction will write is locked here, at once and in the order of keys.
    with locked as materialized (
        select * from "outlast".open_runs where key = any(own || others) order by key for update
    ), judged as materialized (
        select s.*, o.mail, case
            when o.worker = me and o.lease = s.lease and o.turn = s.turn then 'committed'
            when o.worker = me and o.lease = s.lease and o.turn < s.turn
                and o.generation = s.generation and o.length = s.position
            then case when s.yields and o.urgent_mail > s.mail_seen then 'interrupted' else 'new' end
            -- The lease is gone. If this very step gave it up, its events are in the journal.
            when s.release and s.events = (
                select j.events from "outlast".journal j
                where j.run = s.run and j.generation = s.generation and j.position = s.position)
            then 'committed'
            else 'lost' end as verdict
        from unnest(steps) with ordinality s left join locked o on o.key = s.run
    ), written as (
        insert into "outlast".journal (run, generation, position, count, events)
        select run, generation, position, count, events from judged where verdict = 'new' and count > 0
    )
    select array_agg(case verdict when 'new' then 'committed' else verdict end order by ordinality),
        array_agg(verdict <> 'lost' and (verdict = 'interrupted' or not release and mail > mail_seen)
            order by ordinality),
        array_agg(run) filter (where verdict = 'new'),
        array_agg(run) filter (where verdict = 'new' and cascades),
        array_agg(run)
            filter (where verdict = 'new' and release and coalesce(j.ending, 'continued') = 'continued'),
        array_agg((
            run, lease, turn, generation, position, count, null, standing, detail, release, wake_at,
            mail_seen, yields, busy_ms, failed_attempts, null, j.ending, outcome, next_id,
            cascades)::"outlast".step)
            filter (where verdict = 'new' and coalesce(j.ending, 'continued') = 'continued'),
        array_agg((run, j.ending, outcome, count, busy_ms, failed_attempts)::"outlast".ending)
            filter (where verdict = 'new' and j.ending <> 'continued')
    into outcomes, has_mail, applied, cascading, released, going_on, ends from judged j;

    if going_on is not null then
        update "outlast".open_runs o set
            turn = s.turn, length = o.length + s.count, detail = s.detail,
            standing = case s.standing when 'paused' then 'running' else s.standing end,
            paused = o.paused or s.standing = 'paused' and o.checkpoint <> 'none',
            revision = o.revision + (s.count > 0 or s.standing <> o.standing
                or s.detail is distinct from o.detail or s.release and o.paused)::integer,
            crashes = case when s.count > 0 then 0 else o.crashes end,
            execution_ms = o.execution_ms + s.busy_ms,
            failed_attempts = o.failed_attempts + s.failed_attempts,
            worker = case when not s.release then me end,
            min_worker = case s.standing when 'blocked' then me + 1 else 0 end,
            due = case
                when not s.release then o.due
                when s.standing = 'blocked' then (
                    select "outlast".clock() from "outlast".workers w
                    where w.key > me and o.version = any(w.versions)
                        and w.expires_at > "outlast".clock() limit 1)
                when s.standing in ('running', 'paused') or o.mail > s.mail_seen then "outlast".clock()
                else "outlast".from_ms(s.wake_at) end
        from unnest(going_on) s where o.key = s.run and o.key = any(applied);
    end if;
    for step in select * from unnest(steps) s where s.state is not null and s.run = any(applied) loop
        update "outlast".runs set state = step.state where key = step.run;
    end loop;

    if cardinality(errands) > 0 then
        errands := array(select e from unnest(errands) e where e.run in (select unnest(applied)));
        versions := "outlast".run_errands(errands, max_signals, max_bytes);
        others := others || array(
            select distinct run from unnest(errands) where kind in ('child', 'signal', 'refuse'));
    end if;
    if released is not null then
        for step in select * from unnest(going_on) s where s.ending = 'continued' loop
            perform "outlast".continue_run(step);
        end loop;
    end if;
    if ends is not null then
        versions := versions || "outlast".end_runs(ends);
    end if;
    if cascading is not null then
        perform "outlast".request_cancel("outlast".attached_children(cascading), 'its parent was cancelled');
    end if;
    if cardinality(others || released) > 0 then
        woken := "outlast".to_wake(others || released);
        versions := versions || woken.versions;
        -- A sender is woken only if an answer really came.
        leased := array(
            select o.key from (select key, mail from "outlast".open_runs where key = any(woken.leased)) o
            left join unnest(steps) s on s.run = o.key where o.mail > coalesce(s.mail_seen, 0));
    end if;
end $$;


CREATE FUNCTION outlast.continue_run(step outlast.step) RETURNS void
    LANGUAGE plpgsql
    AS $$
declare
    r "outlast".runs := (select r from "outlast".runs r where r.key = step.run);
    route "outlast".routes := "outlast".hold_route((select workflow from "outlast".versions where key = r.version));
    landing integer := "outlast".routed(route, r.id);
begin
    if not exists (select from "outlast".entries where version = landing and name = coalesce(r.entry, '')) then
        landing := r.version;
    end if;
    update "outlast".runs set version = landing, continued_input = step.outcome, first_id = step.next_id
    where key = step.run;
    update "outlast".open_runs set
        version = landing, generation = generation + 1, length = 0,
        cancel_requested = cancel_requested
            and exists (select from "outlast".inbox where run = step.run and kind = 'cancel')
    where key = step.run;
    insert into "outlast".closed_generations (run, generation) values (step.run, step.generation);
    update "outlast".reviews
    set status = case when expires_at <= "outlast".clock() then 'expired' else 'withdrawn' end
    where run = step.run and status || '' = 'pending';
    delete from "outlast".progress where run = step.run;
    delete from "outlast".snapshots where run = step.run;
end $$;


CREATE FUNCTION outlast.deliver(letters outlast.letter[]) RETURNS void
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    keys bigint[] := array(select run from unnest(letters));
begin
    if cardinality(keys) = 0 then
        return;
    end if;
    with numbered as materialized (
        select l.*, row_number() over (partition by run order by ordinality) as place
        from unnest(letters) with ordinality l
    ), woken as (
        update "outlast".open_runs o set
            mail = o.mail + l.count,
            urgent_mail = coalesce(o.mail + l.urgent, o.urgent_mail),
            signals = o.signals + l.signals,
            signal_bytes = o.signal_bytes + l.signal_bytes,
            revision = o.revision + 1,
            cancel_requested = o.cancel_requested or l.cancels,
            paused = o.paused and not l.cancels,
            checkpoint = case when l.cancels then 'none' else o.checkpoint end,
            gate = case when l.cancels then '' else o.gate end,
            due = case
                when o.worker is not null or o.standing = 'blocked' then o.due
                when o.standing = 'pending' and not l.cancels then o.due
                else least(o.due, "outlast".clock()) end
        from (
            select run, count(*), bool_or(kind = 'cancel') as cancels,
                count(*) filter (where kind = 'signal') as signals,
                coalesce(sum(octet_length(payload)) filter (where kind = 'signal'), 0) as signal_bytes,
                max(place) filter (where kind in ('cancel', 'decision')) as urgent
            from numbered group by run) l
        where o.key = l.run and o.key = any(keys)
        returning o.key, o.mail - l.count as before
    )
    insert into "outlast".inbox (run, number, kind, name, effect, payload)
    select run, before + place, kind, name, effect, payload from numbered join woken on woken.key = run;
end $$;


CREATE FUNCTION outlast.end_runs(ends outlast.ending[]) RETURNS integer[]
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    keys bigint[] := array(select run from unnest(ends));
    mailed bigint[];
    slots text[];
    freed integer[];
begin
    with ended as (
        delete from "outlast".open_runs o using unnest(ends) e where o.key = e.run and o.key = any(keys)
        returning e.run, e.status, e.outcome, o.generation, o.length + e.events as length, o.revision, o.mail,
            o.last_started_at, o.execution_ms + e.busy_ms as execution_ms,
            o.failed_attempts + e.failed_attempts as failed_attempts, o.slot, o.version
    ), recorded as (
        insert into "outlast".endings (
            run, status, outcome, ended_at, generation, length, revision, mail, last_started_at,
            execution_ms, failed_attempts)
        select run, status, outcome, "outlast".clock(), generation, length, revision + 1, mail, last_started_at,
            execution_ms, failed_attempts
        from ended
    ), totalled as (
        insert into "outlast".totals (workflow, subject, change)
        select (select workflow from "outlast".versions v where v.key = ended.version), status, count(*)
        from ended group by version, status
    ), withdrawn as (
        update "outlast".reviews
        set status = case when expires_at <= "outlast".clock() then 'expired' else 'withdrawn' end
        where run = any(keys) and status || '' = 'pending' -- Not by the index of all that are pending.
    )
    select array_agg(run) filter (where mail > 0 and status <> 'failed'),
        array_agg(slot) filter (where slot is not null), array_agg(version) filter (where slot is not null)
    into mailed, slots, freed from ended;

    if mailed is not null then
        delete from "outlast".inbox where run = any(mailed);
    end if;
    perform "outlast".deliver(array(
        select (r.parent, case e.status when 'completed' then 'completed' else 'failed' end,
            null, r.parent_effect, e.outcome)::"outlast".letter
        from unnest(ends) e
        join (select key, parent, parent_effect from "outlast".runs where key = any(keys) offset 0) r
            on r.key = e.run
        where r.parent is not null));
    if slots is not null then
        freed := freed || array(
            select key from "outlast".versions where workflow = any(slots) and not forgotten);
    end if;
    return freed;
end $$;


CREATE FUNCTION outlast.failure(type text, message text) RETURNS bytea
    LANGUAGE sql STABLE
    RETURN convert_to((json_build_object('type', type, 'message', message))::text, 'UTF8'::name);


CREATE FUNCTION outlast.family(root bigint) RETURNS bigint[]
    LANGUAGE plpgsql STABLE
    AS $$
declare
    members bigint[] := '{}';
    level bigint[] := array[root];
begin
    while cardinality(level) > 0 loop
        members := members || level;
        level := "outlast".attached_children(level);
    end loop;
    return members;
end $$;


CREATE FUNCTION outlast.fold_tallies() RETURNS void
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
begin
    if (select count(*) - count(distinct (version, status)) from "outlast".tallies where key > 0) > 100
        and pg_try_advisory_xact_lock('"outlast".tallies'::regclass::oid::integer, 0)
    then
        with folded as (delete from "outlast".tallies where key > 0 returning version, status, change)
        insert into "outlast".tallies (version, status, change)
        select version, status, sum(change) from folded group by version, status having sum(change) <> 0;
        with folded as (delete from "outlast".totals where key > 0 returning workflow, subject, change)
        insert into "outlast".totals (workflow, subject, change)
        select workflow, subject, sum(change) from folded group by workflow, subject;
    end if;
end $$;


CREATE FUNCTION outlast.free_leases(holder bigint, kept bigint[], up_to bigint, crashed boolean) RETURNS integer[]
    LANGUAGE plpgsql
    AS $$
declare
    keys bigint[] := array(
        select key from "outlast".open_runs
        where worker = holder and lease <= up_to and key not in (select unnest(kept)) for update skip locked);
begin
    if cardinality(keys) = 0 then
        return '{}';
    end if;
    -- A run that was only waiting cannot have caused the crash.
    update "outlast".open_runs set
        worker = null, revision = revision + 1,
        crashes = crashes + (crashed and standing = 'running')::integer
    where key = any(keys);
    return array(select distinct version from "outlast".open_runs where key = any(keys));
end $$;


CREATE FUNCTION outlast.free_slots(gate text, run bigint) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
begin
    return (select max_concurrent_runs from "outlast".runs where key = run)
        - (select count(*) from "outlast".open_runs where slot = free_slots.gate);
end $$;


CREATE FUNCTION outlast.from_ms(ms bigint) RETURNS timestamp with time zone
    LANGUAGE sql STABLE
    RETURN to_timestamp(((ms)::double precision / (1000.0)::double precision));


CREATE FUNCTION outlast.has_worker(version integer) RETURNS boolean
    LANGUAGE plpgsql STABLE
    AS $$
begin
    return exists (
        select from "outlast".workers
        where key > 0 and version = any(versions) and expires_at > "outlast".clock());
end $$;

SET default_tablespace = '';

SET default_table_access_method = heap;


CREATE TABLE outlast.routes (
    workflow text NOT NULL,
    current integer,
    canary integer,
    weight integer DEFAULT 0 NOT NULL,
    CONSTRAINT routes_weight_check CHECK (((weight >= 0) AND (weight <= 100)))
);


CREATE FUNCTION outlast.hold_route(name text) RETURNS outlast.routes
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    route "outlast".routes;
begin
    for attempt in 1..10 loop
        select * into route from "outlast".routes r where r.workflow = name;
        -- A routed version is never retired, so one that is missing means that the route has just changed.
        if num_nonnulls(route.current, route.canary) = (
            select count(*) from (
                select from "outlast".open_versions
                where version = any(array[route.current, route.canary]) for key share) held)
        then
            return route;
        end if;
    end loop;
    raise serialization_failure using message = 'the route keeps changing';
end $$;


CREATE FUNCTION outlast.join_worker(versions integer[], host text, pid integer, lease interval) RETURNS bigint
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    me bigint;
    blocked bigint[] := array(
        select key from "outlast".open_runs
        where version = any(versions) and status = 'blocked' and due is null for update skip locked);
begin
    while me is null loop
        insert into "outlast".workers
        values (
            extract(epoch from clock_timestamp()) * 1000000, versions, host, pid, lease, "outlast".clock() + lease)
        on conflict do nothing returning key into me;
    end loop;
    update "outlast".open_runs set due = "outlast".clock() where key = any(blocked);
    return me;
end $$;


CREATE FUNCTION outlast.lock_runs(keys bigint[]) RETURNS void
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
begin
    perform from "outlast".open_runs where key = any(keys) order by key for update;
end $$;


CREATE FUNCTION outlast.parents(keys bigint[]) RETURNS bigint[]
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
begin
    return array_remove(array(select parent from "outlast".runs where key = any(keys)), null);
end $$;


CREATE PROCEDURE outlast.pin_plans(VARIADIC functions text[])
    LANGUAGE plpgsql
    AS $$
declare
    name text;
begin
    foreach name in array functions loop
        execute format(
            'alter function "outlast".%I set plan_cache_mode = force_generic_plan set jit = off
                set enable_seqscan = off set enable_bitmapscan = off
                set enable_nestloop = off set enable_mergejoin = off', name);
    end loop;
end $$;


CREATE FUNCTION outlast.queues(of_version integer, for_worker bigint) RETURNS TABLE(gate text, priority integer, due timestamp with time zone, head bigint, room bigint)
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
begin
    gate := '';
    priority := -2147483648;
    loop
        select o.gate, o.priority, o.due, o.key into gate, priority, due, head from "outlast".open_runs o
        where o.version = of_version and (o.gate, o.priority) > (queues.gate collate "C", queues.priority)
            and o.worker is null and o.due is not null and not o.paused and o.min_worker <= for_worker
        order by o.gate, o.priority, o.due limit 1;
        exit when not found;
        room := case when gate <> '' then "outlast".free_slots(gate, head) end;
        if room is null or room > 0 then
            return next;
        end if;
    end loop;
end $$;


CREATE FUNCTION outlast.remove_worker(holder bigint, crashed boolean) RETURNS integer[]
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    freed integer[];
begin
    update "outlast".workers set expires_at = '-infinity', lease = '0' where key = holder;
    perform from "outlast".workers where key = holder for update;
    freed := "outlast".free_leases(holder, '{}', 9223372036854775807, crashed);
    delete from "outlast".workers where key = holder and not exists (
        select from "outlast".open_runs where worker = holder);
    return freed;
end $$;


CREATE FUNCTION outlast.renew_worker(me bigint, my_versions integer[], my_host text, my_pid integer, my_lease interval, known bigint[], settled bigint, OUT runs bigint[], OUT leases bigint[], OUT mail bigint[], OUT freed integer[], OUT now bigint) RETURNS record
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    dead bigint;
begin
    now := "outlast".to_ms("outlast".clock());
    -- What made this worker late may have kept the others away too. Each silence is excused once.
    if (select expires_at - lease / 2 < "outlast".clock() from "outlast".workers where key = me) then
        update "outlast".workers set expires_at = "outlast".clock() + lease, excused = true
        where key = any(array(
            select key from "outlast".workers
            where key > 0 and not excused and expires_at - lease / 2 < "outlast".clock() and lease > '0'
            for no key update skip locked));
    end if;
    insert into "outlast".workers
    values (me, my_versions, my_host, my_pid, my_lease, "outlast".clock() + my_lease)
    on conflict (key) do update set lease = excluded.lease, expires_at = excluded.expires_at, excused = false;
    freed := "outlast".free_leases(me, known, settled, false);

    -- Nobody could renew while the server was down, so after a restart everyone gets one more lease.
    for dead in
        select key from "outlast".workers
        where key > 0 and greatest(expires_at, pg_postmaster_start_time() + lease) < "outlast".clock()
        for update skip locked
    loop
        freed := freed || "outlast".remove_worker(dead, true);
    end loop;
    perform "outlast".fold_tallies();

    select coalesce(array_agg(o.key), '{}'), coalesce(array_agg(o.lease), '{}'),
        coalesce(array_agg(o.mail), '{}')
    into runs, leases, mail from "outlast".open_runs o where o.worker = me;
end $$;


CREATE FUNCTION outlast.request_cancel(keys bigint[], reason text) RETURNS bigint[]
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    fresh bigint[] := array(select key from "outlast".open_runs where key = any(keys) and not cancel_requested);
begin
    perform "outlast".deliver(array(
        select (key, 'cancel', null, null, convert_to(reason, 'UTF8'))::"outlast".letter
        from unnest(fresh) key));
    return fresh;
end $$;


CREATE FUNCTION outlast.routed(route outlast.routes, id text) RETURNS integer
    LANGUAGE sql STABLE
    RETURN CASE WHEN (((route).canary IS NOT NULL) AND ((((('x'::text || "left"(encode(sha256(convert_to(id, 'UTF8'::name)), 'hex'::text), 7)))::bit(28))::integer % 100) < (route).weight)) THEN (route).canary ELSE (route).current END;


CREATE FUNCTION outlast.run_errands(errands outlast.errand[], max_signals integer, max_bytes bigint) RETURNS integer[]
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
declare
    kinds text[] := array(select distinct kind from unnest(errands));
    errand "outlast".errand;
    outcome text;
    versions integer[];
begin
    if 'child' = any(kinds) then
        versions := "outlast".start_children(array(select e from unnest(errands) e where kind = 'child'));
    end if;
    if 'result' = any(kinds) then
        insert into "outlast".keyed_results (activity, key, value)
        select name, target, payload from unnest(errands) where kind = 'result' order by name, target
        on conflict do nothing;
    end if;

    for errand in select * from unnest(errands) where kind not in ('child', 'result') loop
        case errand.kind
        when 'consume' then
            delete from "outlast".inbox where run = errand.run and number = errand.number;
        when 'signal' then
            -- No caller's key can begin with a tab.
            outcome := "outlast".send_signal(
                (errand.target, errand.name, errand.payload, null,
                 concat(chr(9), errand.run, ':', errand.number), 0, null, null),
                "outlast".run_key(errand.target), max_signals, max_bytes);
            perform "outlast".deliver(array[case
                when outcome in ('accepted', 'duplicate')
                then (errand.run, 'completed', null, errand.number, 'null')::"outlast".letter
                else (errand.run, 'failed', null, errand.number, case outcome
                    when 'run_not_found' then "outlast".failure(
                        'RunNotFoundError', format('there is no run %s', to_json(errand.target)))
                    when 'run_ended' then "outlast".failure(
                        'RunEndedError', format('run %s has ended', to_json(errand.target)))
                    else "outlast".failure(
                        'MailboxFullError',
                            format('run %s has too many unread signals', to_json(errand.target)))
                    end)::"outlast".letter end]);
        when 'refuse' then
            perform "outlast".deliver(
                array[(errand.run, 'failed', null, errand.number, errand.payload)::"outlast".letter]);
        when 'cancel' then
            perform "outlast".request_cancel(array["outlast".run_key(errand.target)], 'its parent cancelled it');
        when 'review' then
            insert into "outlast".reviews (run, effect, name, subject, expires_at)
            values (errand.run, errand.number, errand.name, errand.payload, "outlast".from_ms(errand.due))
            on conflict do nothing;
        when 'expired', 'withdrawn' then
            update "outlast".reviews set status = errand.kind
            where run = errand.run and effect = errand.number and status || '' = 'pending';
        end case;
    end loop;
    return versions;
end $$;


CREATE FUNCTION outlast.run_key(run_id text) RETURNS bigint
    LANGUAGE plpgsql STABLE
    AS $$
begin
    return (select key from "outlast".runs where id = run_id);
end $$;


CREATE FUNCTION outlast.send_signal(s outlast.signal, target bigint, max_signals integer, max_bytes bigint) RETURNS text
    LANGUAGE plpgsql
    AS $$
declare
    o "outlast".open_runs;
    known bigint;
begin
    if target is null then
        return 'run_not_found';
    end if;
    if s.key is not null then
        select fingerprint into known from "outlast".signal_keys k
        where k.run = target and k.name = s.name and k.key = s.key;
        if found then
            return case when known = s.fingerprint then 'duplicate' else 'key_reused' end;
        end if;
    end if;
    select * into o from "outlast".open_runs where key = target for update;
    if not found then
        return 'run_ended';
    elsif s.revision <> o.revision then
        return 'stale_revision';
    elsif s.checked <> (
        select digest from "outlast".schemas c where c.version = o.version and c.name = s.name) then
        return 'unchecked';
    elsif o.signals >= max_signals or o.signal_bytes + octet_length(s.payload) > max_bytes then
        select count(*), coalesce(sum(octet_length(payload)), 0) into o.signals, o.signal_bytes
        from "outlast".inbox where run = target and kind = 'signal';
        if o.signals >= max_signals or o.signal_bytes + octet_length(s.payload) > max_bytes then
            return 'mailbox_full';
        end if;
        update "outlast".open_runs set signals = o.signals, signal_bytes = o.signal_bytes where key = target;
    end if;

    perform "outlast".deliver(array[(target, 'signal', s.name, null, s.payload)::"outlast".letter]);
    if s.key is not null then
        insert into "outlast".signal_keys (run, name, key, fingerprint)
        values (target, s.name, s.key, s.fingerprint);
    end if;
    if s.actor is not null then
        insert into "outlast".actions (run, action, actor, detail) values (target, 'signal', s.actor, s.name);
    end if;
    return 'accepted';
end $$;


CREATE FUNCTION outlast.send_signals(batch outlast.signal[], max_signals integer, max_bytes bigint) RETURNS TABLE(outcome text, run bigint, version integer, leased boolean, schema bytea)
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET lock_timeout TO '1s'
    AS $$
declare
    keys bigint[] := array(select "outlast".run_key(run_id) from unnest(batch));
begin
    perform "outlast".lock_runs(keys);
    for n in 1..cardinality(batch) loop
        run := keys[n];
        outcome := "outlast".send_signal(batch[n], run, max_signals, max_bytes);
        select o.version, o.worker is not null, case when outcome = 'unchecked' then (
            select body from "outlast".schemas c where c.version = o.version and c.name = (batch[n]).name) end
        into version, leased, schema from "outlast".open_runs o where o.key = run;
        return next;
    end loop;
end $$;


CREATE FUNCTION outlast.start_children(errands outlast.errand[]) RETURNS integer[]
    LANGUAGE plpgsql
    AS $$
declare
    parents bigint[] := array(select distinct run from unnest(errands));
    starts "outlast".start[] := array(
        select (e.target, e.name, case when e.by_reference then p.version end,
            case when e.by_reference then e.name end, e.payload, null, null, null, p.priority,
            null, null, null, 'none', null, e.run, e.number, e.detached, p.depth + 1, e.trace)::"outlast".start
        from unnest(errands) with ordinality e
        join (select key, version, priority, depth from "outlast".runs where key = any(parents)) p
            on p.key = e.run
        order by e.ordinality);
    versions integer[];
    outcomes text[];
begin
    select array_agg(outcome order by ordinality),
        array_agg(distinct version) filter (where outcome = 'created')
    into outcomes, versions from "outlast".start_runs(starts) with ordinality;

    perform "outlast".deliver(array(
        select (s.parent, 'failed', null, s.parent_effect, case outcomes[s.ordinality]
            when 'exists' then "outlast".failure(
                'ConflictError', format('the run id %s is taken', to_json(s.id)))
            else "outlast".failure(
                'UnknownWorkflowError', format('no version of %s takes new runs', to_json(s.workflow)))
            end)::"outlast".letter
        from unnest(starts) with ordinality s
        where outcomes[s.ordinality] <> 'created' and (s.parent, s.parent_effect) is distinct from (
            select (r.parent, r.parent_effect) from "outlast".runs r where r.id = s.id)));
    return versions;
end $$;


CREATE FUNCTION outlast.start_runs(starts outlast.start[]) RETURNS TABLE(outcome text, run bigint, version integer, hash text, now timestamp with time zone, due timestamp with time zone, no_worker boolean, schema bytea)
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    SET lock_timeout TO '1s'
    AS $$
#variable_conflict use_column
declare
    routes "outlast".routes[] := array(
        select "outlast".hold_route(workflow)
        from (select distinct workflow from unnest(starts) where version is null) names);
    keys regclass := pg_get_serial_sequence('"outlast".runs', 'key');
begin
    return query
    with routed as materialized (
        select s.*, coalesce(s.version, "outlast".routed(r, s.id)) as landing
        from unnest(starts) with ordinality s left join unnest(routes) r on r.workflow = s.workflow
    ), landings as materialized (
        select l.*, e.timeout, e.max_concurrent_runs, c.digest, c.body,
            (select hash from "outlast".versions v where v.key = l.landing),
            not "outlast".has_worker(l.landing) as no_worker,
            exists (select from "outlast".open_versions o where o.version = l.landing for key share) as open
        from (select distinct landing, coalesce(entry, '') as entry from routed) l
        left join lateral (
            select * from "outlast".entries e
            where e.version = l.landing and e.name = l.entry limit 1) e on true
        left join lateral (
            select * from "outlast".schemas c where c.version = l.landing and c.name = '' limit 1) c on true
    ), judged as materialized (
        select s.*, nextval(keys) as key, l.hash, l.no_worker, l.body, l.max_concurrent_runs,
            coalesce(s.timeout, l.timeout) as time_limit,
            greatest(s.start_at, "outlast".clock() + s.delay, "outlast".clock()) as due,
            case when s.landing is null then 'unknown_workflow'
                 when not l.open then 'version_retired'
                 when s.parent is null and s.checked is distinct from l.digest then 'unchecked' end as refusal
        from routed s left join landings l on l.landing = s.landing and l.entry = coalesce(s.entry, '')
        order by s.ordinality
    ), made as (
        insert into "outlast".runs (
            key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs,
            parent, parent_effect, detached, depth, created_at, started_by, trace)
        select key, id, workflow, landing, entry, input, metadata, tags, priority, time_limit,
            max_concurrent_runs, parent, parent_effect, detached, depth, "outlast".clock(), actor, trace
        from judged where refusal is null
        order by id collate "C", ordinality -- Two batches that share ids wait for each other one way only.
        on conflict (id) do nothing
        returning key, version
    ), totalled as (
        insert into "outlast".totals (workflow, subject, change)
        select (select workflow from "outlast".versions v where v.key = made.version), 'started', count(*)
        from made group by made.version
    ), opened as (
        insert into "outlast".open_runs (key, version, due, priority, gate, checkpoint)
        select key, landing, due, priority,
            case when max_concurrent_runs is null then '' else workflow end, checkpoint
        from judged join made using (key) order by key
    )
    select coalesce(j.refusal, case when made.key is null then 'exists' else 'created' end),
        made.key, j.landing, j.hash, "outlast".clock(), j.due, j.no_worker,
        case when j.refusal = 'unchecked' then j.body end
    from judged j left join made using (key) order by j.ordinality;
end $$;


CREATE FUNCTION outlast.tally() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
begin
    if tg_op = 'UPDATE' then
        insert into "outlast".tallies (version, status, change)
        select version, status, sum(change)
        from (select version, status, 1 as change from added
              union all select version, status, -1 from removed) changes
        group by version, status having sum(change) <> 0;
    elsif tg_op = 'INSERT' then
        insert into "outlast".tallies (version, status, change)
        select version, status, count(*) from added group by version, status;
    else
        insert into "outlast".tallies (version, status, change)
        select version, status, -count(*) from removed group by version, status;
    end if;
    return null;
end $$;


CREATE FUNCTION outlast.to_ms(moment timestamp with time zone) RETURNS bigint
    LANGUAGE sql STABLE
    RETURN (floor((EXTRACT(epoch FROM moment) * (1000)::numeric)))::bigint;


CREATE FUNCTION outlast.to_wake(keys bigint[], OUT versions integer[], OUT leased bigint[]) RETURNS record
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_nestloop TO 'off'
    SET enable_mergejoin TO 'off'
    AS $$
begin
    select coalesce(array_agg(distinct version) filter (where worker is null and due is not null), '{}'),
        coalesce(array_agg(key) filter (where worker is not null), '{}')
    into versions, leased from "outlast".open_runs where key = any(keys);
end $$;


CREATE TABLE outlast.actions (
    run bigint NOT NULL,
    key bigint NOT NULL,
    action text NOT NULL,
    actor text,
    detail text NOT NULL,
    created_at timestamp with time zone DEFAULT outlast.clock() NOT NULL
);


ALTER TABLE outlast.actions ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME outlast.actions_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


CREATE TABLE outlast.closed_generations (
    run bigint NOT NULL,
    generation integer NOT NULL,
    closed_at timestamp with time zone DEFAULT outlast.clock() NOT NULL
);


CREATE TABLE outlast.decisions (
    version integer NOT NULL,
    verb text NOT NULL,
    actor text,
    decided_at timestamp with time zone NOT NULL,
    CONSTRAINT decisions_verb_check CHECK ((verb = ANY (ARRAY['promote'::text, 'promote_fully'::text, 'abort'::text])))
);


CREATE TABLE outlast.duties (
    name text NOT NULL,
    holder uuid NOT NULL,
    expires_at timestamp with time zone NOT NULL
);


CREATE TABLE outlast.endings (
    run bigint NOT NULL,
    status text NOT NULL,
    outcome bytea NOT NULL,
    ended_at timestamp with time zone NOT NULL,
    generation integer NOT NULL,
    length integer NOT NULL,
    revision bigint NOT NULL,
    mail bigint NOT NULL,
    last_started_at timestamp with time zone,
    execution_ms bigint NOT NULL,
    failed_attempts integer NOT NULL
);
ALTER TABLE ONLY outlast.endings ALTER COLUMN outcome SET STORAGE EXTERNAL;


CREATE TABLE outlast.entries (
    version integer NOT NULL,
    name text NOT NULL,
    timeout interval,
    max_concurrent_runs integer
);


CREATE TABLE outlast.inbox (
    run bigint NOT NULL,
    number bigint NOT NULL,
    kind text NOT NULL,
    name text,
    effect bigint,
    payload bytea NOT NULL,
    received_at timestamp with time zone DEFAULT outlast.clock() NOT NULL,
    CONSTRAINT inbox_kind_check CHECK ((kind = ANY (ARRAY['signal'::text, 'completed'::text, 'failed'::text, 'decision'::text, 'cancel'::text])))
)
WITH (autovacuum_vacuum_scale_factor='0.02', vacuum_truncate='false');
ALTER TABLE ONLY outlast.inbox ALTER COLUMN payload SET STORAGE EXTERNAL;


CREATE TABLE outlast.journal (
    run bigint NOT NULL,
    generation integer NOT NULL,
    "position" integer NOT NULL,
    count integer NOT NULL,
    events bytea NOT NULL
);
ALTER TABLE ONLY outlast.journal ALTER COLUMN events SET STORAGE EXTERNAL;


CREATE TABLE outlast.keyed_results (
    activity text NOT NULL,
    key text NOT NULL,
    value bytea NOT NULL,
    created_at timestamp with time zone DEFAULT outlast.clock() NOT NULL
);
ALTER TABLE ONLY outlast.keyed_results ALTER COLUMN value SET STORAGE EXTERNAL;


CREATE TABLE outlast.migrations (
    name text NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);


CREATE TABLE outlast.move_requests (
    run bigint NOT NULL,
    target integer NOT NULL,
    dry_run boolean NOT NULL,
    source integer NOT NULL,
    automatic boolean NOT NULL,
    actor text,
    outcome text DEFAULT 'waiting'::text NOT NULL,
    reason text,
    detail text,
    due timestamp with time zone DEFAULT outlast.clock() NOT NULL,
    CONSTRAINT move_requests_outcome_check CHECK ((outcome = ANY (ARRAY['waiting'::text, 'fits'::text, 'stays'::text])))
);


CREATE TABLE outlast.open_runs (
    key bigint NOT NULL,
    version integer NOT NULL,
    standing text DEFAULT 'pending'::text NOT NULL,
    paused boolean DEFAULT false NOT NULL,
    status text GENERATED ALWAYS AS (
CASE
    WHEN (paused AND (worker IS NULL)) THEN 'paused'::text
    ELSE standing
END) STORED NOT NULL,
    detail bytea,
    checkpoint text DEFAULT 'none'::text NOT NULL,
    generation integer DEFAULT 0 NOT NULL,
    length integer DEFAULT 0 NOT NULL,
    revision bigint DEFAULT 1 NOT NULL,
    due timestamp with time zone,
    priority integer NOT NULL,
    gate text DEFAULT ''::text NOT NULL COLLATE pg_catalog."C",
    slot text COLLATE pg_catalog."C",
    min_worker bigint DEFAULT 0 NOT NULL,
    worker bigint,
    lease bigint,
    turn bigint,
    crashes integer DEFAULT 0 NOT NULL,
    mail bigint DEFAULT 0 NOT NULL,
    urgent_mail bigint DEFAULT 0 NOT NULL,
    cancel_requested boolean DEFAULT false NOT NULL,
    signals integer DEFAULT 0 NOT NULL,
    signal_bytes bigint DEFAULT 0 NOT NULL,
    deadline timestamp with time zone,
    last_started_at timestamp with time zone,
    execution_ms bigint DEFAULT 0 NOT NULL,
    failed_attempts integer DEFAULT 0 NOT NULL
)
WITH (fillfactor='70', autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='5000', autovacuum_vacuum_cost_delay='0', vacuum_index_cleanup='on', vacuum_truncate='false');


CREATE TABLE outlast.open_versions (
    version integer NOT NULL
);


CREATE TABLE outlast.progress (
    run bigint NOT NULL,
    effect bigint NOT NULL,
    value bytea NOT NULL
);
ALTER TABLE ONLY outlast.progress ALTER COLUMN value SET STORAGE EXTERNAL;


CREATE TABLE outlast.reviews (
    run bigint NOT NULL,
    effect bigint NOT NULL,
    key bigint NOT NULL,
    name text NOT NULL,
    subject bytea NOT NULL,
    status text DEFAULT 'pending'::text NOT NULL,
    requested_at timestamp with time zone DEFAULT outlast.clock() NOT NULL,
    expires_at timestamp with time zone,
    decided_at timestamp with time zone,
    actor text,
    reason text
);


ALTER TABLE outlast.reviews ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME outlast.reviews_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


CREATE TABLE outlast.runs (
    key bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    workflow text NOT NULL COLLATE pg_catalog."C",
    version integer NOT NULL,
    entry text,
    input bytea NOT NULL,
    metadata bytea,
    tags bigint[],
    priority integer NOT NULL,
    timeout interval,
    max_concurrent_runs integer,
    parent bigint,
    parent_effect bigint,
    detached boolean NOT NULL,
    depth integer NOT NULL,
    created_at timestamp with time zone NOT NULL,
    started_by text,
    continued_input bytea,
    first_id bigint DEFAULT 0 NOT NULL,
    state bytea,
    moved_from integer,
    trace text
);
ALTER TABLE ONLY outlast.runs ALTER COLUMN input SET STORAGE EXTERNAL;
ALTER TABLE ONLY outlast.runs ALTER COLUMN metadata SET STORAGE EXTERNAL;
ALTER TABLE ONLY outlast.runs ALTER COLUMN continued_input SET STORAGE EXTERNAL;
ALTER TABLE ONLY outlast.runs ALTER COLUMN state SET STORAGE EXTERNAL;


CREATE TABLE outlast.versions (
    key integer NOT NULL,
    workflow text NOT NULL,
    hash text NOT NULL,
    phase text DEFAULT 'Pending'::text NOT NULL,
    forgotten boolean DEFAULT false NOT NULL,
    graph bytea,
    created_at timestamp with time zone DEFAULT outlast.clock() NOT NULL
);


CREATE VIEW outlast.run_records AS
 SELECT r.key,
    r.id,
    r.workflow,
    r.version AS version_key,
    ( SELECT v.hash
           FROM outlast.versions v
          WHERE (v.key = r.version)) AS version,
    COALESCE(o.status, e.status) AS status,
    r.input,
    e.outcome,
    r.metadata,
    r.state,
    ( SELECT p.id
           FROM outlast.runs p
          WHERE (p.key = r.parent)) AS parent,
    COALESCE(o.generation, e.generation) AS generation,
    COALESCE(o.length, e.length) AS length,
    COALESCE(o.revision, e.revision) AS revision,
    r.priority,
    o.checkpoint,
    r.created_at,
    r.started_by,
    COALESCE(o.last_started_at, e.last_started_at) AS last_started_at,
    COALESCE(o.execution_ms, e.execution_ms) AS execution_ms,
        CASE
            WHEN ((o.worker IS NULL) AND (NOT o.paused)) THEN o.due
            ELSE NULL::timestamp with time zone
        END AS wake_at,
    o.deadline,
    e.ended_at,
    o.detail,
    o.cancel_requested,
    ((o.key IS NOT NULL) AND (NOT outlast.has_worker(r.version))) AS no_worker,
    ( SELECT v.hash
           FROM outlast.versions v
          WHERE (v.key = r.moved_from)) AS moved_from
   FROM ((outlast.runs r
     LEFT JOIN LATERAL ( SELECT o_1.key,
            o_1.version,
            o_1.standing,
            o_1.paused,
            o_1.status,
            o_1.detail,
            o_1.checkpoint,
            o_1.generation,
            o_1.length,
            o_1.revision,
            o_1.due,
            o_1.priority,
            o_1.gate,
            o_1.slot,
            o_1.min_worker,
            o_1.worker,
            o_1.lease,
            o_1.turn,
            o_1.crashes,
            o_1.mail,
            o_1.urgent_mail,
            o_1.cancel_requested,
            o_1.signals,
            o_1.signal_bytes,
            o_1.deadline,
            o_1.last_started_at,
            o_1.execution_ms,
            o_1.failed_attempts
           FROM outlast.open_runs o_1
          WHERE (o_1.key = r.key)
         LIMIT 1) o ON (true))
     LEFT JOIN LATERAL ( SELECT e_1.run,
            e_1.status,
            e_1.outcome,
            e_1.ended_at,
            e_1.generation,
            e_1.length,
            e_1.revision,
            e_1.mail,
            e_1.last_started_at,
            e_1.execution_ms,
            e_1.failed_attempts
           FROM outlast.endings e_1
          WHERE (e_1.run = r.key)
         LIMIT 1) e ON (true));


ALTER TABLE outlast.runs ALTER COLUMN key ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME outlast.runs_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


CREATE TABLE outlast.schedules (
    workflow text NOT NULL,
    name text NOT NULL,
    spec bytea NOT NULL,
    next_at timestamp with time zone,
    check_at timestamp with time zone,
    last_run text
);


CREATE TABLE outlast.schemas (
    version integer NOT NULL,
    name text NOT NULL,
    digest bigint NOT NULL,
    body bytea NOT NULL
);


CREATE TABLE outlast.signal_keys (
    run bigint NOT NULL,
    name text NOT NULL,
    key text NOT NULL,
    fingerprint bigint NOT NULL,
    created_at timestamp with time zone DEFAULT outlast.clock() NOT NULL
);


CREATE TABLE outlast.snapshots (
    run bigint NOT NULL,
    generation integer NOT NULL,
    format integer NOT NULL,
    events integer NOT NULL,
    body bytea NOT NULL
);
ALTER TABLE ONLY outlast.snapshots ALTER COLUMN body SET STORAGE EXTERNAL;


CREATE TABLE outlast.tallies (
    version integer NOT NULL,
    status text NOT NULL,
    change bigint NOT NULL,
    key bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='2000', vacuum_truncate='false');


ALTER TABLE outlast.tallies ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME outlast.tallies_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


CREATE TABLE outlast.totals (
    workflow text NOT NULL,
    subject text NOT NULL,
    change bigint NOT NULL,
    key bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='2000', vacuum_truncate='false');


ALTER TABLE outlast.totals ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME outlast.totals_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


ALTER TABLE outlast.versions ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME outlast.versions_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


CREATE TABLE outlast.workers (
    key bigint NOT NULL,
    versions integer[] NOT NULL,
    host text NOT NULL,
    pid integer NOT NULL,
    lease interval NOT NULL,
    expires_at timestamp with time zone NOT NULL,
    excused boolean DEFAULT false NOT NULL
);




INSERT INTO outlast.closed_generations (run, generation, closed_at) VALUES (7, 0, '2026-12-21 02:47:08.196374+00');






INSERT INTO outlast.endings (run, status, outcome, ended_at, generation, length, revision, mail, last_started_at, execution_ms, failed_attempts) VALUES (11, 'failed', '\x7b2274797065223a2241637469766974794572726f72222c226d657373616765223a2261637469766974792073746570206661696c65643a204e6f6e526574727961626c654572726f723a206661696c6564222c2274726163656261636b223a22202046696c65205c2274657374732f72656c65617365732f666c6f77732e70795c222c206c696e652033342c20696e2072656c65617365645c6e202020207365656e2e617070656e64287374722861776169742073746570286b696e642929295c6e20202020202020202020202020202020202020205e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5c6e222c226361757365223a7b2274797065223a224e6f6e526574727961626c654572726f72222c226d657373616765223a226661696c6564222c2274726163656261636b223a22202046696c65205c2274657374732f72656c65617365732f7265636f72642e70795c222c206c696e652032392c20696e20737465705c6e20202020726169736520284f534572726f72206966206e616d65203d3d205c227265747279696e675c2220656c7365206f75746c6173742e4e6f6e526574727961626c654572726f7229286e616d65295c6e227d7d', '2026-12-21 02:47:08.338294+00', 0, 6, 5, 0, '2026-12-21 02:47:08.332047+00', 4, 1);
INSERT INTO outlast.endings (run, status, outcome, ended_at, generation, length, revision, mail, last_started_at, execution_ms, failed_attempts) VALUES (15, 'completed', '\x5b22312e3530222c226c6f6e672061676f225d', '2026-12-21 02:47:08.454833+00', 0, 9, 7, 1, '2026-12-21 02:47:08.446781+00', 6, 0);


INSERT INTO outlast.entries (version, name, timeout, max_concurrent_runs) VALUES (1, 'released', NULL, NULL);
INSERT INTO outlast.entries (version, name, timeout, max_concurrent_runs) VALUES (1, '', NULL, NULL);


INSERT INTO outlast.inbox (run, number, kind, name, effect, payload, received_at) VALUES (16, 1, 'signal', 'go', NULL, '\x22756e7265616422', '2026-12-21 02:47:08.499411+00');


INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (3, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383039332c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2274696d65725f73746172746564222c226964223a312c226e616d65223a223336303073222c22646967657374223a22222c22647565223a313739373832343832383039337d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (2, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383035302c2272756e5f6964223a227369676e616c222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a227369676e616c222c2273656564223a2234313266623332366163626531383466222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (2, 0, 2, 5, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383035342c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2270617463685f6d61726b6564222c226964223a312c226e616d65223a226d61726b6564222c22646967657374223a22227d2c7b2274797065223a22736964655f6566666563745f7265636f72646564222c226964223a322c226e616d65223a223c6c616d6264613e222c22646967657374223a22222c2276616c7565223a227369676e616c227d2c7b2274797065223a2273746174655f7075626c6973686564222c226964223a332c226e616d65223a22222c22646967657374223a2235643664616132333535643961386332222c2276616c7565223a227369676e616c227d2c7b2274797065223a227369676e616c5f61776169746564222c226964223a342c226e616d65223a22676f222c22646967657374223a22227d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (3, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383039322c2272756e5f6964223a2274696d6572222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a2274696d6572222c2273656564223a2239663936663533343661646563303637222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (4, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383133332c2272756e5f6964223a22726576696577222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a22726576696577222c2273656564223a2235643236303239666666626638343866222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (4, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383133352c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a227265766965775f726571756573746564222c226964223a312c226e616d65223a22726576696577222c22646967657374223a2236323866396431316264663462383836222c227375626a656374223a7b2263656e7473223a357d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (9, 0, 2, 1, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383236382c226964223a302c2276616c7565223a22312e3530227d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (15, 0, 7, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383435332c226964223a342c2276616c7565223a226c6f6e672061676f227d2c7b2274797065223a2272756e5f636f6d706c65746564222c22726573756c74223a5b22312e3530222c226c6f6e672061676f225d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (5, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383136332c2272756e5f6964223a226368696c64222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a226368696c64222c2273656564223a2232616637646663363234623536306135222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (5, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383136342c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a226368696c645f73746172746564222c226964223a312c226e616d65223a2272656c6561736564222c22646967657374223a2230333762383663633833346363613232222c2272756e5f6964223a226368696c647e31222c22696e707574223a227369676e616c222c2262795f7265666572656e6365223a747275657d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (6, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383137392c2272756e5f6964223a226368696c647e31222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a227369676e616c222c2273656564223a2238303361303936303264633031353561222c2272756c6573223a312c226465707468223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (6, 0, 2, 5, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383138352c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2270617463685f6d61726b6564222c226964223a312c226e616d65223a226d61726b6564222c22646967657374223a22227d2c7b2274797065223a22736964655f6566666563745f7265636f72646564222c226964223a322c226e616d65223a223c6c616d6264613e222c22646967657374223a22222c2276616c7565223a227369676e616c227d2c7b2274797065223a2273746174655f7075626c6973686564222c226964223a332c226e616d65223a22222c22646967657374223a2235643664616132333535643961386332222c2276616c7565223a227369676e616c227d2c7b2274797065223a227369676e616c5f61776169746564222c226964223a342c226e616d65223a22676f222c22646967657374223a22227d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (7, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383139322c2272756e5f6964223a22636f6e74696e756564222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a22636f6e74696e756564222c2273656564223a2264386231653935393338353964366364222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (7, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383139342c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2272756e5f636f6e74696e756564222c22696e707574223a227369676e616c222c226e6578745f6964223a317d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (7, 1, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383230312c2272756e5f6964223a22636f6e74696e756564222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a227369676e616c222c2273656564223a2235623538653439613033393738313632222c2272756c6573223a312c2267656e65726174696f6e223a312c2266697273745f6964223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a312c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (7, 1, 2, 5, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383230322c226964223a312c2276616c7565223a22312e3530227d2c7b2274797065223a2270617463685f6d61726b6564222c226964223a322c226e616d65223a226d61726b6564222c22646967657374223a22227d2c7b2274797065223a22736964655f6566666563745f7265636f72646564222c226964223a332c226e616d65223a223c6c616d6264613e222c22646967657374223a22222c2276616c7565223a227369676e616c227d2c7b2274797065223a2273746174655f7075626c6973686564222c226964223a342c226e616d65223a22222c22646967657374223a2235643664616132333535643961386332222c2276616c7565223a227369676e616c227d2c7b2274797065223a227369676e616c5f61776169746564222c226964223a352c226e616d65223a22676f222c22646967657374223a22227d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383231382c2272756e5f6964223a22636f6d706163746564222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a22636f6d706163746564222c2273656564223a2231383364336262643361323932356563222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232302c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a312c226e616d65223a2273746570222c22646967657374223a2236613935613836376161346533393866222c22696e707574223a7b226e616d65223a2261227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 4, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232312c226964223a312c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a322c226e616d65223a2273746570222c22646967657374223a2234393139376336373537343532653739222c22696e707574223a7b226e616d65223a2262227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 6, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232322c226964223a322c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a332c226e616d65223a2273746570222c22646967657374223a2265313130653730363434633039346561222c22696e707574223a7b226e616d65223a2263227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 8, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232332c226964223a332c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a342c226e616d65223a2273746570222c22646967657374223a2238376238363532393862333061613534222c22696e707574223a7b226e616d65223a2264227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 10, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232342c226964223a342c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a352c226e616d65223a2273746570222c22646967657374223a2237373931613835353639616464613163222c22696e707574223a7b226e616d65223a2265227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 12, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232352c226964223a352c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a362c226e616d65223a2273746570222c22646967657374223a2261623366313234653938636234663734222c22696e707574223a7b226e616d65223a2266227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 14, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232362c226964223a362c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a372c226e616d65223a2273746570222c22646967657374223a2231666237373331373936663863656437222c22696e707574223a7b226e616d65223a2267227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 16, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232372c226964223a372c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a382c226e616d65223a2273746570222c22646967657374223a2266393264306537613138383434393230222c22696e707574223a7b226e616d65223a2268227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 18, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232372c226964223a382c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a392c226e616d65223a2273746570222c22646967657374223a2236383532326161643132313561386136222c22696e707574223a7b226e616d65223a2269227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 20, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383232382c226964223a392c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a31302c226e616d65223a2273746570222c22646967657374223a2237363830656630663066393432653132222c22696e707574223a7b226e616d65223a226a227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 22, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383234332c226964223a31302c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a31312c226e616d65223a2273746570222c22646967657374223a2233616135386135386439366162643535222c22696e707574223a7b226e616d65223a226b227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 24, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383234352c226964223a31312c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a31322c226e616d65223a2273746570222c22646967657374223a2238316463306437633561383138393131222c22696e707574223a7b226e616d65223a226c227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (8, 0, 26, 5, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383234362c226964223a31322c2276616c7565223a22312e3530227d2c7b2274797065223a2270617463685f6d61726b6564222c226964223a31332c226e616d65223a226d61726b6564222c22646967657374223a22227d2c7b2274797065223a22736964655f6566666563745f7265636f72646564222c226964223a31342c226e616d65223a223c6c616d6264613e222c22646967657374223a22222c2276616c7565223a22636f6d706163746564227d2c7b2274797065223a2273746174655f7075626c6973686564222c226964223a31352c226e616d65223a22222c22646967657374223a2261666365303765366532356132613134222c2276616c7565223a22636f6d706163746564227d2c7b2274797065223a227369676e616c5f61776169746564222c226964223a31362c226e616d65223a22676f222c22646967657374223a22227d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (9, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383236372c2272756e5f6964223a2273616761222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a2273616761222c2273656564223a2232333135653533383338353937323637222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (10, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383239352c2272756e5f6964223a227265747279696e67222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a227265747279696e67222c2273656564223a2234363832616562326533383865613162222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (10, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383239372c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a312c226e616d65223a2273746570222c22646967657374223a2236383539383466326631366233343130222c22696e707574223a7b226e616d65223a227265747279696e67227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (10, 0, 4, 1, '\x5b7b2274797065223a22617474656d70745f6661696c6564222c226174223a313739373832313232383239382c226964223a312c22617474656d7074223a312c226661696c757265223a7b2274797065223a224f534572726f72222c226d657373616765223a227265747279696e67222c2274726163656261636b223a22202046696c65205c2274657374732f72656c65617365732f7265636f72642e70795c222c206c696e652032392c20696e20737465705c6e20202020726169736520284f534572726f72206966206e616d65203d3d205c227265747279696e675c2220656c7365206f75746c6173742e4e6f6e526574727961626c654572726f7229286e616d65295c6e227d2c2272657472795f6174223a313739373832343433353932347d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (11, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383333322c2272756e5f6964223a226661696c6564222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a226661696c6564222c2273656564223a2235653132333735613263363438613239222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (11, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383333342c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a312c226e616d65223a2273746570222c22646967657374223a2266666430646162666631393531303832222c22696e707574223a7b226e616d65223a226661696c6564227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (11, 0, 4, 2, '\x5b7b2274797065223a226566666563745f6661696c6564222c226174223a313739373832313232383333352c226964223a312c226661696c757265223a7b2274797065223a224e6f6e526574727961626c654572726f72222c226d657373616765223a226661696c6564222c2274726163656261636b223a22202046696c65205c2274657374732f72656c65617365732f7265636f72642e70795c222c206c696e652032392c20696e20737465705c6e20202020726169736520284f534572726f72206966206e616d65203d3d205c227265747279696e675c2220656c7365206f75746c6173742e4e6f6e526574727961626c654572726f7229286e616d65295c6e227d7d2c7b2274797065223a2272756e5f6661696c6564222c226661696c757265223a7b2274797065223a2241637469766974794572726f72222c226d657373616765223a2261637469766974792073746570206661696c65643a204e6f6e526574727961626c654572726f723a206661696c6564222c2274726163656261636b223a22202046696c65205c2274657374732f72656c65617365732f666c6f77732e70795c222c206c696e652033342c20696e2072656c65617365645c6e202020207365656e2e617070656e64287374722861776169742073746570286b696e642929295c6e20202020202020202020202020202020202020205e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5c6e222c226361757365223a7b2274797065223a224e6f6e526574727961626c654572726f72222c226d657373616765223a226661696c6564222c2274726163656261636b223a22202046696c65205c2274657374732f72656c65617365732f7265636f72642e70795c222c206c696e652032392c20696e20737465705c6e20202020726169736520284f534572726f72206966206e616d65203d3d205c227265747279696e675c2220656c7365206f75746c6173742e4e6f6e526574727961626c654572726f7229286e616d65295c6e227d7d2c22656666656374223a317d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (12, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383335372c2272756e5f6964223a22706175736564222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a227369676e616c222c2273656564223a2232346139393739373965643038653233222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (14, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383338372c2272756e5f6964223a22696e20666c69676874222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a22696e20666c69676874222c2273656564223a2262336132326366646666376162336334222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (14, 0, 2, 2, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383338382c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a312c226e616d65223a2273746570222c22646967657374223a2261346134366630646336633530633566222c22696e707574223a7b226e616d65223a22696e20666c69676874227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (15, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383431312c2272756e5f6964223a22656e646564222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a227369676e616c222c2273656564223a2264353564393763363161306631643561222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (15, 0, 2, 5, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383431332c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2270617463685f6d61726b6564222c226964223a312c226e616d65223a226d61726b6564222c22646967657374223a22227d2c7b2274797065223a22736964655f6566666563745f7265636f72646564222c226964223a322c226e616d65223a223c6c616d6264613e222c22646967657374223a22222c2276616c7565223a227369676e616c227d2c7b2274797065223a2273746174655f7075626c6973686564222c226964223a332c226e616d65223a22222c22646967657374223a2235643664616132333535643961386332222c2276616c7565223a227369676e616c227d2c7b2274797065223a227369676e616c5f61776169746564222c226964223a342c226e616d65223a22676f222c22646967657374223a22227d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (16, 0, 0, 2, '\x5b7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383436332c2272756e5f6964223a22756e72656164222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a227369676e616c222c2273656564223a2230663532666664656331356266323235222c2272756c6573223a317d2c7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a302c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c22696e707574223a7b226e616d65223a226669727374227d7d5d');
INSERT INTO outlast.journal (run, generation, "position", count, events) VALUES (16, 0, 2, 5, '\x5b7b2274797065223a226566666563745f636f6d706c65746564222c226174223a313739373832313232383436342c226964223a302c2276616c7565223a22312e3530227d2c7b2274797065223a2270617463685f6d61726b6564222c226964223a312c226e616d65223a226d61726b6564222c22646967657374223a22227d2c7b2274797065223a22736964655f6566666563745f7265636f72646564222c226964223a322c226e616d65223a223c6c616d6264613e222c22646967657374223a22222c2276616c7565223a227369676e616c227d2c7b2274797065223a2273746174655f7075626c6973686564222c226964223a332c226e616d65223a22222c22646967657374223a2235643664616132333535643961386332222c2276616c7565223a227369676e616c227d2c7b2274797065223a227369676e616c5f61776169746564222c226964223a342c226e616d65223a22676f222c22646967657374223a22227d5d');




INSERT INTO outlast.migrations (name, applied_at) VALUES ('0001_tables', '2026-12-21 02:47:07.66064+00');
INSERT INTO outlast.migrations (name, applied_at) VALUES ('0002_tallies', '2026-12-21 02:47:07.66064+00');
INSERT INTO outlast.migrations (name, applied_at) VALUES ('0003_starts', '2026-12-21 02:47:07.66064+00');
INSERT INTO outlast.migrations (name, applied_at) VALUES ('0004_mail', '2026-12-21 02:47:07.66064+00');
INSERT INTO outlast.migrations (name, applied_at) VALUES ('0005_leases', '2026-12-21 02:47:07.66064+00');
INSERT INTO outlast.migrations (name, applied_at) VALUES ('0006_commits', '2026-12-21 02:47:07.66064+00');
INSERT INTO outlast.migrations (name, applied_at) VALUES ('0007_views', '2026-12-21 02:47:07.66064+00');
INSERT INTO outlast.migrations (name, applied_at) VALUES ('0008_rollouts', '2026-12-21 02:47:07.66064+00');




INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (2, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a227369676e616c222c226e616d65223a22676f222c22656666656374223a347d5d7d', 'none', 0, 7, 4, NULL, 0, '', NULL, 0, NULL, 3, 5, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.037902+00', 5, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (3, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a2274696d6572222c226e616d65223a223336303073222c22656666656374223a312c22756e74696c223a22323032362d31322d32315430333a34373a30382e3039333030305a227d5d7d', 'none', 0, 4, 4, '2026-12-21 03:47:08.093+00', 0, '', NULL, 0, NULL, 6, 8, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.092008+00', 1, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (4, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a22726576696577222c226e616d65223a22726576696577222c22656666656374223a317d5d7d', 'none', 0, 4, 4, NULL, 0, '', NULL, 0, NULL, 10, 12, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.130354+00', 2, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (5, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a226368696c64222c226e616d65223a2272656c6561736564222c22656666656374223a317d5d7d', 'none', 0, 4, 4, NULL, 0, '', NULL, 0, NULL, 13, 15, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.163013+00', 2, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (6, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a227369676e616c222c226e616d65223a22676f222c22656666656374223a347d5d7d', 'none', 0, 7, 4, NULL, 0, '', NULL, 0, NULL, 16, 18, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.176205+00', 6, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (10, 1, 'retrying', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a226163746976697479222c226e616d65223a2273746570222c22656666656374223a317d5d2c227265747279223a7b226163746976697479223a2273746570222c22656666656374223a312c22617474656d707473223a312c2272657472795f6174223a22323032362d31322d32315430333a34303a33352e3932343030305a222c226572726f72223a7b2274797065223a224f534572726f72222c226d657373616765223a227265747279696e67227d7d7d', 'none', 0, 5, 5, '2026-12-21 03:40:35.924+00', 0, '', NULL, 0, NULL, 43, 46, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.295201+00', 4, 1);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (7, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a227369676e616c222c226e616d65223a22676f222c22656666656374223a357d5d7d', 'none', 1, 7, 7, NULL, 0, '', NULL, 0, NULL, 22, 24, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.201143+00', 2, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (12, 1, 'running', true, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a226163746976697479222c226e616d65223a2273746570222c22656666656374223a307d5d2c22637572736f72223a226265666f72653a73746570227d', 'before_each_effect', 0, 2, 3, '2026-12-21 02:47:08.359121+00', 0, '', NULL, 0, NULL, 52, 53, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.357168+00', 0, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (13, 1, 'pending', false, NULL, 'none', 0, 0, 1, '2026-12-21 03:47:08.379808+00', 0, '', NULL, 0, NULL, NULL, NULL, 0, 0, 0, false, 0, 0, NULL, NULL, 0, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (8, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a227369676e616c222c226e616d65223a22676f222c22656666656374223a31367d5d7d', 'none', 0, 31, 16, NULL, 0, '', NULL, 0, NULL, 25, 39, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.218971+00', 28, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (9, 1, 'waiting', false, '\x7b7d', 'none', 0, 3, 4, NULL, 0, '', NULL, 0, NULL, 40, 42, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.267448+00', 1, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (14, 1, 'running', false, NULL, 'none', 0, 4, 4, '2026-12-21 02:47:08.486145+00', 0, '', NULL, 0, NULL, 56, 67, 0, 0, 0, false, 0, 0, NULL, '2026-12-21 02:47:08.386652+00', 97, 0);
INSERT INTO outlast.open_runs (key, version, standing, paused, detail, checkpoint, generation, length, revision, due, priority, gate, slot, min_worker, worker, lease, turn, crashes, mail, urgent_mail, cancel_requested, signals, signal_bytes, deadline, last_started_at, execution_ms, failed_attempts) VALUES (16, 1, 'waiting', false, '\x7b2277616974696e675f6f6e223a5b7b226b696e64223a227369676e616c222c226e616d65223a22676f222c22656666656374223a347d5d7d', 'none', 0, 7, 5, '2026-12-21 02:47:08.499411+00', 0, '', NULL, 0, NULL, 64, 66, 0, 1, 0, false, 1, 8, NULL, '2026-12-21 02:47:08.462923+00', 1, 0);


INSERT INTO outlast.open_versions (version) VALUES (1);




INSERT INTO outlast.reviews (run, effect, key, name, subject, status, requested_at, expires_at, decided_at, actor, reason) OVERRIDING SYSTEM VALUE VALUES (4, 1, 1, 'review', '\x7b2263656e7473223a357d', 'pending', '2026-12-21 02:47:08.138031+00', NULL, NULL, NULL, NULL);


INSERT INTO outlast.routes (workflow, current, canary, weight) VALUES ('released', 1, NULL, 0);


INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (2, 'signal', 'released', 1, NULL, '\x227369676e616c22', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.032126+00', NULL, NULL, 0, '\x227369676e616c22', NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (3, 'timer', 'released', 1, NULL, '\x2274696d657222', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.083879+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (4, 'review', 'released', 1, NULL, '\x2272657669657722', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.119384+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (5, 'child', 'released', 1, NULL, '\x226368696c6422', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.158012+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (6, 'child~1', 'released', 1, 'released', '\x227369676e616c22', NULL, NULL, 0, NULL, NULL, 5, 1, false, 1, '2026-12-21 02:47:08.166957+00', NULL, NULL, 0, '\x227369676e616c22', NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (7, 'continued', 'released', 1, NULL, '\x22636f6e74696e75656422', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.18885+00', NULL, '\x227369676e616c22', 1, '\x227369676e616c22', NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (8, 'compacted', 'released', 1, NULL, '\x22636f6d70616374656422', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.215879+00', NULL, NULL, 0, '\x22636f6d70616374656422', NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (9, 'saga', 'released', 1, NULL, '\x227361676122', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.264516+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (10, 'retrying', 'released', 1, NULL, '\x227265747279696e6722', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.291252+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (11, 'failed', 'released', 1, NULL, '\x226661696c656422', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.328363+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (12, 'paused', 'released', 1, NULL, '\x227369676e616c22', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.35281+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (13, 'delayed', 'released', 1, NULL, '\x227369676e616c22', '\x7b2273686f70223a22736576656e227d', '{-4476920544549225421}', 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.379808+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (14, 'in flight', 'released', 1, NULL, '\x22696e20666c6967687422', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.384253+00', NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (15, 'ended', 'released', 1, NULL, '\x227369676e616c22', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.408721+00', NULL, NULL, 0, '\x227369676e616c22', NULL, NULL);
INSERT INTO outlast.runs (key, id, workflow, version, entry, input, metadata, tags, priority, timeout, max_concurrent_runs, parent, parent_effect, detached, depth, created_at, started_by, continued_input, first_id, state, moved_from, trace) VALUES (16, 'unread', 'released', 1, NULL, '\x227369676e616c22', NULL, NULL, 0, NULL, NULL, NULL, NULL, false, 0, '2026-12-21 02:47:08.460016+00', NULL, NULL, 0, '\x227369676e616c22', NULL, NULL);




INSERT INTO outlast.schemas (version, name, digest, body) VALUES (1, 'go', 2287214692708080811, '\x7b226f7074696f6e616c223a66616c73652c22736368656d61223a7b2274797065223a22737472696e67227d7d');
INSERT INTO outlast.schemas (version, name, digest, body) VALUES (1, '', 2287214692708080811, '\x7b226f7074696f6e616c223a66616c73652c22736368656d61223a7b2274797065223a22737472696e67227d7d');


INSERT INTO outlast.signal_keys (run, name, key, fingerprint, created_at) VALUES (16, 'go', 'once', 8330047462406310153, '2026-12-21 02:47:08.499411+00');


INSERT INTO outlast.snapshots (run, generation, format, events, body) VALUES (8, 0, 1, 20, '\x7b22666f726d6174223a312c2272756e5f6964223a22636f6d706163746564222c22776f726b666c6f77223a2272656c6561736564222c2268617368223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22737461747573223a2277616974696e67222c227265766973696f6e223a302c22637572736f72223a7b22656666656374223a392c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22636865636b706f696e74223a6e756c6c7d2c227265747279223a6e756c6c2c22726573756d655f6174223a6e756c6c2c22646561646c696e65223a6e756c6c2c226c6173745f737461727465645f6174223a6e756c6c2c22657865637574696f6e5f7365636f6e6473223a302c226d65746164617461223a7b7d2c2273746172746564223a7b2274797065223a2272756e5f73746172746564222c226174223a313739373832313232383231382c2272756e5f6964223a22636f6d706163746564222c22776f726b666c6f77223a2272656c6561736564222c2276657273696f6e223a2262656434303436646638613765383034396631623131373636336238626331343935616337303232653339643037333933326537616536326361646563643338222c22696e707574223a22636f6d706163746564222c2273656564223a2231383364336262643361323932356563222c2272756c6573223a317d2c227374657073223a5b7b226964223a302c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2239663366613636366634373865323436222c226576656e7473223a322c226174223a313739373832313232383232302c2276616c7565223a22312e3530227d2c7b226964223a312c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2236613935613836376161346533393866222c226576656e7473223a322c226174223a313739373832313232383232312c2276616c7565223a22312e3530227d2c7b226964223a322c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2234393139376336373537343532653739222c226576656e7473223a322c226174223a313739373832313232383232322c2276616c7565223a22312e3530227d2c7b226964223a332c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2265313130653730363434633039346561222c226576656e7473223a322c226174223a313739373832313232383232332c2276616c7565223a22312e3530227d2c7b226964223a342c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2238376238363532393862333061613534222c226576656e7473223a322c226174223a313739373832313232383232342c2276616c7565223a22312e3530227d2c7b226964223a352c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2237373931613835353639616464613163222c226576656e7473223a322c226174223a313739373832313232383232352c2276616c7565223a22312e3530227d2c7b226964223a362c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2261623366313234653938636234663734222c226576656e7473223a322c226174223a313739373832313232383232362c2276616c7565223a22312e3530227d2c7b226964223a372c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2231666237373331373936663863656437222c226576656e7473223a322c226174223a313739373832313232383232372c2276616c7565223a22312e3530227d2c7b226964223a382c226b696e64223a226163746976697479222c226e616d65223a2273746570222c22646967657374223a2266393264306537613138383434393230222c226576656e7473223a322c226174223a313739373832313232383232372c2276616c7565223a22312e3530227d5d2c227461696c223a5b7b2274797065223a2261637469766974795f7363686564756c6564222c226964223a392c226e616d65223a2273746570222c22646967657374223a2236383532326161643132313561386136222c22696e707574223a7b226e616d65223a2269227d7d5d2c227369676e616c73223a5b5d2c22616e7377657273223a5b5d2c2268656c64223a5b5d2c226368696c6472656e223a5b5d2c22737461727465645f6279223a6e756c6c2c22636865636b73756d223a2266306532366235373135356134323732227d');


INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 1);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 2);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 3);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 4);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 5);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 6);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 7);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 8);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 9);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 10);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 11);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 12);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 13);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 14);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 15);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 16);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 17);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 18);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 19);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 20);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 21);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 22);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 23);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 24);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 25);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 26);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 27);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 28);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 29);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 30);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 31);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 32);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 33);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 34);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 35);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 36);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 37);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 38);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 39);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 40);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 41);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 42);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 43);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'retrying', 1, 44);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 45);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 46);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 47);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 48);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 49);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 50);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 51);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 52);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'paused', 1, 53);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 54);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 55);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 56);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 57);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 58);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 59);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 60);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 61);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 62);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 63);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', -1, 64);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 65);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 66);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', 1, 67);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'pending', -1, 68);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', 1, 69);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'waiting', 1, 70);
INSERT INTO outlast.tallies (version, status, change, key) OVERRIDING SYSTEM VALUE VALUES (1, 'running', -1, 71);


INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 1);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 2);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 3);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 4);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 5);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 6);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 7);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 8);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 9);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 10);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'failed', 1, 11);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 12);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 13);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 14);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 15);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'completed', 1, 16);
INSERT INTO outlast.totals (workflow, subject, change, key) OVERRIDING SYSTEM VALUE VALUES ('released', 'started', 1, 17);


INSERT INTO outlast.versions (key, workflow, hash, phase, forgotten, graph, created_at) OVERRIDING SYSTEM VALUE VALUES (1, 'released', 'bed4046df8a7e8049f1b117663b8bc1495ac7022e39d073932e7ae62cadecd38', 'Current', false, NULL, '2026-12-21 02:47:07.931242+00');




SELECT pg_catalog.setval('outlast.actions_key_seq', 1, false);


SELECT pg_catalog.setval('outlast.reviews_key_seq', 1, true);


SELECT pg_catalog.setval('outlast.runs_key_seq', 16, true);


SELECT pg_catalog.setval('outlast.tallies_key_seq', 71, true);


SELECT pg_catalog.setval('outlast.totals_key_seq', 17, true);


SELECT pg_catalog.setval('outlast.versions_key_seq', 1, true);


ALTER TABLE ONLY outlast.actions
    ADD CONSTRAINT actions_pkey PRIMARY KEY (run, key);


ALTER TABLE ONLY outlast.closed_generations
    ADD CONSTRAINT closed_generations_pkey PRIMARY KEY (run, generation);


ALTER TABLE ONLY outlast.decisions
    ADD CONSTRAINT decisions_pkey PRIMARY KEY (version);


ALTER TABLE ONLY outlast.duties
    ADD CONSTRAINT duties_pkey PRIMARY KEY (name);


ALTER TABLE ONLY outlast.endings
    ADD CONSTRAINT endings_pkey PRIMARY KEY (run);


ALTER TABLE ONLY outlast.entries
    ADD CONSTRAINT entries_pkey PRIMARY KEY (version, name);


ALTER TABLE ONLY outlast.inbox
    ADD CONSTRAINT inbox_pkey PRIMARY KEY (run, number);


ALTER TABLE ONLY outlast.journal
    ADD CONSTRAINT journal_pkey PRIMARY KEY (run, generation, "position");


ALTER TABLE ONLY outlast.keyed_results
    ADD CONSTRAINT keyed_results_pkey PRIMARY KEY (activity, key);


ALTER TABLE ONLY outlast.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (name);


ALTER TABLE ONLY outlast.move_requests
    ADD CONSTRAINT move_requests_pkey PRIMARY KEY (run, target, dry_run);


ALTER TABLE ONLY outlast.open_runs
    ADD CONSTRAINT open_runs_pkey PRIMARY KEY (key);


ALTER TABLE ONLY outlast.open_versions
    ADD CONSTRAINT open_versions_pkey PRIMARY KEY (version);


ALTER TABLE ONLY outlast.progress
    ADD CONSTRAINT progress_pkey PRIMARY KEY (run, effect);


ALTER TABLE ONLY outlast.reviews
    ADD CONSTRAINT reviews_pkey PRIMARY KEY (run, effect);


ALTER TABLE ONLY outlast.routes
    ADD CONSTRAINT routes_pkey PRIMARY KEY (workflow);


ALTER TABLE ONLY outlast.runs
    ADD CONSTRAINT runs_id_key UNIQUE (id);


ALTER TABLE ONLY outlast.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (key);


ALTER TABLE ONLY outlast.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (workflow, name);


ALTER TABLE ONLY outlast.schemas
    ADD CONSTRAINT schemas_pkey PRIMARY KEY (version, name);


ALTER TABLE ONLY outlast.signal_keys
    ADD CONSTRAINT signal_keys_pkey PRIMARY KEY (run, name, key);


ALTER TABLE ONLY outlast.snapshots
    ADD CONSTRAINT snapshots_pkey PRIMARY KEY (run);


ALTER TABLE ONLY outlast.tallies
    ADD CONSTRAINT tallies_pkey PRIMARY KEY (key);


ALTER TABLE ONLY outlast.totals
    ADD CONSTRAINT totals_pkey PRIMARY KEY (key);


ALTER TABLE ONLY outlast.versions
    ADD CONSTRAINT versions_pkey PRIMARY KEY (key);


ALTER TABLE ONLY outlast.versions
    ADD CONSTRAINT versions_workflow_hash_key UNIQUE (workflow, hash);


ALTER TABLE ONLY outlast.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (key);


CREATE INDEX closed_generations_by_age ON outlast.closed_generations USING btree (closed_at);


CREATE INDEX endings_by_age ON outlast.endings USING btree (ended_at);


CREATE INDEX endings_by_status ON outlast.endings USING btree (status, ((- run))) WHERE (status <> 'completed'::text);


CREATE INDEX keyed_results_by_age ON outlast.keyed_results USING btree (created_at);


CREATE INDEX move_requests_by_source ON outlast.move_requests USING btree (source, target, dry_run);


CREATE INDEX move_requests_queue ON outlast.move_requests USING btree (target, due) WHERE (outcome = 'waiting'::text);


CREATE INDEX open_runs_by_slot ON outlast.open_runs USING btree (slot) WHERE (slot IS NOT NULL);


CREATE INDEX open_runs_by_status ON outlast.open_runs USING btree (version, status, ((- key)));


CREATE INDEX open_runs_by_worker ON outlast.open_runs USING btree (worker) WHERE (worker IS NOT NULL);


CREATE INDEX open_runs_queue ON outlast.open_runs USING btree (version, gate, priority, due) WHERE ((worker IS NULL) AND (due IS NOT NULL) AND (NOT paused));


CREATE INDEX reviews_by_status ON outlast.reviews USING btree (status, key);


CREATE INDEX runs_by_parent ON outlast.runs USING btree (parent, ((- key))) WHERE (parent IS NOT NULL);


CREATE INDEX runs_by_tag ON outlast.runs USING gin (tags) WHERE (tags IS NOT NULL);


CREATE INDEX runs_by_version ON outlast.runs USING btree (version, ((- key)));


CREATE INDEX runs_by_workflow ON outlast.runs USING btree (workflow, ((- key)));


CREATE INDEX schedules_by_time ON outlast.schedules USING btree (check_at);


CREATE INDEX signal_keys_by_age ON outlast.signal_keys USING btree (created_at);


CREATE TRIGGER tally_deletes AFTER DELETE ON outlast.open_runs REFERENCING OLD TABLE AS removed FOR EACH STATEMENT EXECUTE FUNCTION outlast.tally();


CREATE TRIGGER tally_inserts AFTER INSERT ON outlast.open_runs REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION outlast.tally();


CREATE TRIGGER tally_updates AFTER UPDATE ON outlast.open_runs REFERENCING OLD TABLE AS removed NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION outlast.tally();


ALTER TABLE ONLY outlast.decisions
    ADD CONSTRAINT decisions_version_fkey FOREIGN KEY (version) REFERENCES outlast.versions(key);


ALTER TABLE ONLY outlast.entries
    ADD CONSTRAINT entries_version_fkey FOREIGN KEY (version) REFERENCES outlast.versions(key);


ALTER TABLE ONLY outlast.open_versions
    ADD CONSTRAINT open_versions_version_fkey FOREIGN KEY (version) REFERENCES outlast.versions(key);


ALTER TABLE ONLY outlast.routes
    ADD CONSTRAINT routes_canary_fkey FOREIGN KEY (canary) REFERENCES outlast.versions(key);


ALTER TABLE ONLY outlast.routes
    ADD CONSTRAINT routes_current_fkey FOREIGN KEY (current) REFERENCES outlast.versions(key);


ALTER TABLE ONLY outlast.schemas
    ADD CONSTRAINT schemas_version_fkey FOREIGN KEY (version) REFERENCES outlast.versions(key);




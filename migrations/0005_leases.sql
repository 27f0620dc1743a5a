-- Claiming runs, and keeping them. Nothing here waits for the lock of a run.

-- How many more runs may pass a gate. run is one of those that wait at it.
create function outlast.free_slots(gate text, run bigint) returns bigint language plpgsql as $$
begin
    return (select max_concurrent_runs from outlast.runs where key = run)
        - (select count(*) from outlast.open_runs where slot = free_slots.gate);
end $$;

-- The head of each queue of a version that can move: one index descent per gate and priority, however
-- many runs sleep behind it. room is null where there is no limit.
create function outlast.queues(of_version integer, for_worker bigint)
returns table (gate text, priority integer, due timestamptz, head bigint, room bigint) language plpgsql as $$
begin
    gate := '';
    priority := -2147483648;
    loop
        select o.gate, o.priority, o.due, o.key into gate, priority, due, head from outlast.open_runs o
        where o.version = of_version and (o.gate, o.priority) > (queues.gate collate "C", queues.priority)
            and o.worker is null and o.due is not null and not o.paused and o.min_worker <= for_worker
        order by o.gate, o.priority, o.due limit 1;
        exit when not found;
        room := case when gate <> '' then outlast.free_slots(gate, head) end;
        if room is null or room > 0 then
            return next;
        end if;
    end loop;
end $$;

create type outlast.claim as (
    run bigint, id text, workflow text, version integer, entry text, generation integer, input bytea,
    first_id bigint, depth integer, length integer, deadline bigint, crashes integer, has_mail boolean,
    mail bigint, checkpoint text, detail bytea, due bigint, created bigint, trace text
);

create function outlast.claim_runs(
    me bigint, token bigint, versions integer[], most integer,
    out claims outlast.claim[], out now bigint, out next_due bigint
) language plpgsql as $$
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
    now := outlast.to_ms(outlast.clock());
    -- The lock keeps a reaper from removing this worker while it gains leases.
    perform from outlast.workers where key = me and expires_at > outlast.clock() for key share;
    if not found then
        return;
    end if;

    for queue in
        select v as version, q.*, count(*) filter (where q.due <= outlast.clock()) over (
            partition by q.priority order by q.due, q.head rows between current row and unbounded following
        ) as sharing
        from unnest(versions) v, outlast.queues(v, me) q
        order by q.priority desc, q.due, q.head
    loop
        next_due := least(next_due, outlast.to_ms(queue.due));
        queued := array_remove(queued, queue.version) || queue.version;
        continue when queue.due > outlast.clock() or cardinality(keys) >= most;
        -- What a shared claim leaves unused is not for a lower priority.
        continue when queue.priority < shared_priority and cardinality(keys) > 0;
        if queue.gate <> '' then
            -- One queue per gate and claim, since the slots taken here are not yet written.
            continue when cardinality(keys) > 0 and exists (
                select from outlast.open_runs where key = any(keys) and gate = queue.gate);
            continue when not pg_try_advisory_xact_lock(
                'outlast.open_runs'::regclass::oid::integer, hashtext(queue.gate));
            queue.room := greatest(outlast.free_slots(queue.gate, queue.head), 0);
        end if;
        share := most - cardinality(keys);
        -- A backlog, such as many timers at once, shares the claim with the other due queues of its
        -- priority, and gives an eighth of its share to its newest work. Rounding by the dice keeps
        -- those proportions where claims are small.
        if queue.due < outlast.clock() - interval '1s' then
            if queue.sharing > 1 then
                shared_priority := queue.priority;
            end if;
            share := (share + dice % queue.sharing) / queue.sharing;
            if queue.gate = '' then
                newest := array(
                    select key from outlast.open_runs
                    where version = queue.version and gate = '' and priority = queue.priority
                        and due <= outlast.clock() and worker is null and not paused and min_worker <= me
                    order by due desc limit (share + dice / queue.sharing % 8) / 8 for update skip locked);
                keys := keys || newest;
                share := share - cardinality(newest);
            end if;
        end if;
        keys := keys || array(
            select key from outlast.open_runs
            where version = queue.version and gate = queue.gate and priority = queue.priority
                and due <= outlast.clock() and worker is null and not paused and min_worker <= me
                and key <> all(keys)
            order by due limit least(share, queue.room) for update skip locked);
    end loop;
    if cardinality(keys) = 0 then
        return;
    end if;

    with claimed as (
        update outlast.open_runs o set
            worker = me, lease = token, turn = token, min_worker = 0,
            -- A suspect is blamed for another crash only once a commit says that it is running.
            standing = case when o.crashes > 0 then 'retrying' else 'running' end,
            slot = coalesce(nullif(o.gate, ''), o.slot), gate = '', revision = o.revision + 1,
            last_started_at = outlast.clock(), deadline = coalesce(o.deadline, outlast.clock() + r.timeout)
        from (select * from outlast.runs where key = any(keys) offset 0) r
        where o.key = r.key and o.key = any(keys)
        returning o.priority, o.due, o.key, (
            o.key, r.id, r.workflow, o.version, r.entry, o.generation,
            case when o.length = 0 then coalesce(r.continued_input, r.input) end,
            r.first_id, r.depth, o.length, outlast.to_ms(o.deadline), o.crashes,
            o.mail > 0 and (select true from outlast.inbox i where i.run = o.key limit 1) is not null,
            o.mail, o.checkpoint, o.detail, outlast.to_ms(o.due), outlast.to_ms(r.created_at),
            r.trace)::outlast.claim as claim
    )
    select array_agg(claim order by priority desc, due, key) into claims from claimed;
    select outlast.to_ms(min(q.due)) into next_due from unnest(queued) v, outlast.queues(v, me) q;
end $$;

-- Frees the leases of a worker, but for those that are locked just now. Returns the runs' versions.
create function outlast.free_leases(holder bigint, kept bigint[], up_to bigint, crashed boolean)
returns integer[] language plpgsql as $$
declare
    keys bigint[] := array(
        select key from outlast.open_runs
        where worker = holder and lease <= up_to and key not in (select unnest(kept)) for update skip locked);
begin
    if cardinality(keys) = 0 then
        return '{}';
    end if;
    -- A run that was only waiting cannot have caused the crash.
    update outlast.open_runs set
        worker = null, revision = revision + 1,
        crashes = crashes + (crashed and standing = 'running')::integer
    where key = any(keys);
    return array(select distinct version from outlast.open_runs where key = any(keys));
end $$;

create function outlast.remove_worker(holder bigint, crashed boolean) returns integer[] language plpgsql as $$
declare
    freed integer[];
begin
    update outlast.workers set expires_at = '-infinity', lease = '0' where key = holder;
    perform from outlast.workers where key = holder for update;
    freed := outlast.free_leases(holder, '{}', 9223372036854775807, crashed);
    delete from outlast.workers where key = holder and not exists (
        select from outlast.open_runs where worker = holder);
    return freed;
end $$;

-- Renews every lease of a worker, and reaps the workers that have not. It also frees what this worker
-- was given by claims up to settled and does not know of, because their replies were lost.
create function outlast.renew_worker(
    me bigint, my_versions integer[], my_host text, my_pid integer, my_lease interval,
    known bigint[], settled bigint,
    out runs bigint[], out leases bigint[], out mail bigint[], out freed integer[], out now bigint
) language plpgsql as $$
declare
    dead bigint;
begin
    now := outlast.to_ms(outlast.clock());
    -- What made this worker late may have kept the others away too. Each silence is excused once.
    if (select expires_at - lease / 2 < outlast.clock() from outlast.workers where key = me) then
        update outlast.workers set expires_at = outlast.clock() + lease, excused = true
        where key = any(array(
            select key from outlast.workers
            where key > 0 and not excused and expires_at - lease / 2 < outlast.clock() and lease > '0'
            for no key update skip locked));
    end if;
    insert into outlast.workers
    values (me, my_versions, my_host, my_pid, my_lease, outlast.clock() + my_lease)
    on conflict (key) do update set lease = excluded.lease, expires_at = excluded.expires_at, excused = false;
    freed := outlast.free_leases(me, known, settled, false);

    -- Nobody could renew while the server was down, so after a restart everyone gets one more lease.
    for dead in
        select key from outlast.workers
        where key > 0 and greatest(expires_at, pg_postmaster_start_time() + lease) < outlast.clock()
        for update skip locked
    loop
        freed := freed || outlast.remove_worker(dead, true);
    end loop;
    perform outlast.fold_tallies();

    select coalesce(array_agg(o.key), '{}'), coalesce(array_agg(o.lease), '{}'),
        coalesce(array_agg(o.mail), '{}')
    into runs, leases, mail from outlast.open_runs o where o.worker = me;
end $$;

-- A new worker may bring the code that a blocked run lacks.
create function outlast.join_worker(versions integer[], host text, pid integer, lease interval)
returns bigint language plpgsql as $$
declare
    me bigint;
    blocked bigint[] := array(
        select key from outlast.open_runs
        where version = any(versions) and status = 'blocked' and due is null for update skip locked);
begin
    while me is null loop
        insert into outlast.workers
        values (
            extract(epoch from clock_timestamp()) * 1000000, versions, host, pid, lease, outlast.clock() + lease)
        on conflict do nothing returning key into me;
    end loop;
    update outlast.open_runs set due = outlast.clock() where key = any(blocked);
    return me;
end $$;

call outlast.pin_plans('queues', 'claim_runs', 'remove_worker', 'renew_worker', 'join_worker');

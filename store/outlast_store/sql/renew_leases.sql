-- How a worker joins and renews its leases, and how a dead worker's leases are freed. All leases of a worker
-- last as long as its row in `workers`. Nothing here waits for the lock of a run.

-- Registers a worker that knows the rules up to `known_rules`, and returns its key. Blocked runs that it can
-- serve become due, since a new worker may bring the code that they lack.
create or replace function outlast.register_worker(
    versions integer[], host text, pid integer, lease interval, known_rules integer
) returns bigint language plpgsql as $$
declare
    me bigint;
    blocked bigint[] := array(
        select key from outlast.open_runs
        where version = any(versions) and status = 'blocked' and due is null and rules <= known_rules
        for update skip locked);
begin
    while me is null loop
        insert into outlast.workers (key, versions, host, pid, lease, expires_at, rules)
        values (
            extract(epoch from clock_timestamp()) * 1000000, versions, host, pid, lease,
            outlast.clock() + lease, known_rules)
        on conflict do nothing returning key into me;
    end loop;
    update outlast.open_runs set due = outlast.clock() where key = any(blocked);
    return me;
end $$;
call outlast.pin_plans('register_worker');

-- register_worker for release 0.1.0.
create or replace function outlast.join_worker(versions integer[], host text, pid integer, lease interval)
returns bigint language plpgsql as $$
begin
    return outlast.register_worker(versions, host, pid, lease, 1);
end $$;
call outlast.pin_plans('join_worker');

-- Renews every lease of the worker `me`, removes the workers that have expired, and returns the runs that are
-- leased to `me`. It also frees the leases that `me` got from claims up to number `settled` but does not list
-- in `known`: the replies to those claims were lost.
create or replace function outlast.renew_worker(
    me bigint, my_versions integer[], my_host text, my_pid integer, my_lease interval,
    known bigint[], settled bigint,
    out runs bigint[], out leases bigint[], out mail bigint[], out freed integer[], out now bigint
) language plpgsql as $$
declare
    dead bigint;
begin
    now := outlast.to_ms(outlast.clock());
    -- If this worker is late, an outage may have delayed the others too. Each late worker gets one more lease
    -- period, and no further one until it has renewed.
    if (select expires_at - lease / 2 < outlast.clock() from outlast.workers where key = me) then
        update outlast.workers set expires_at = outlast.clock() + lease, excused = true
        where key = any(array(
            select key from outlast.workers
            where key > 0 and not excused and expires_at - lease / 2 < outlast.clock() and lease > '0'
            for no key update skip locked));
    end if;
    insert into outlast.workers (key, versions, host, pid, lease, expires_at, renewed_at)
    values (me, my_versions, my_host, my_pid, my_lease, outlast.clock() + my_lease, outlast.clock())
    on conflict (key) do update set
        lease = excluded.lease, expires_at = excluded.expires_at, renewed_at = excluded.renewed_at,
        excused = false;
    freed := outlast.free_leases(me, known, settled, false);

    -- No worker could renew while Postgres was down, so after a restart each gets one more lease period.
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
call outlast.pin_plans('renew_worker');

-- The renewal of workers later than release 0.1.0, which calls renew_worker directly.
--
-- A worker that renews too late may find that others took it for dead: they removed its row, and counted a
-- crash against each run that it was executing. It is alive, so this function restores its rules and takes
-- those crashes back, from the runs that it still has in memory (`known`) and from those whose commits were
-- refused (`lost`). The crashes stay if the worker is `at_fault`: it was stalled by a run's code.
create or replace function outlast.renew_leases(
    me bigint, my_versions integer[], my_host text, my_pid integer, my_lease interval, my_rules integer,
    known bigint[], settled bigint, lost bigint[], at_fault boolean,
    out runs bigint[], out leases bigint[], out mail bigint[], out freed integer[], out now bigint
) language plpgsql as $$
declare
    taken_for_dead boolean := not exists (
        select from outlast.workers where key = me and lease > '0' for no key update);
begin
    select * into runs, leases, mail, freed, now
    from outlast.renew_worker(me, my_versions, my_host, my_pid, my_lease, known, settled);
    if taken_for_dead then
        update outlast.workers set rules = my_rules where key = me;
        if not at_fault then
            freed := freed || outlast.withdraw_crashes(me, known || lost);
        end if;
    end if;
end $$;
call outlast.pin_plans('renew_leases');

-- Frees a worker's leases up to number `up_to`, except on the runs in `kept` and those that are locked just
-- now. Returns the versions of the freed runs.
create or replace function outlast.free_leases(holder bigint, kept bigint[], up_to bigint, crashed boolean)
returns integer[] language plpgsql as $$
declare
    keys bigint[] := array(
        select key from outlast.open_runs
        where worker = holder and lease <= up_to and key not in (select unnest(kept)) for update skip locked);
begin
    if cardinality(keys) = 0 then
        return '{}';
    end if;
    if crashed then
        perform outlast.count_crash(holder, keys);
    end if;
    update outlast.open_runs set
        worker = null, revision = revision + 1, rules = case when length = 0 then 1 else rules end
    where key = any(keys);
    return array(select distinct version from outlast.open_runs where key = any(keys));
end $$;

-- Frees a worker's leases and deletes its row. If a run was locked, the row stays, expired, so that a later
-- renewal by any worker finishes the job.
create or replace function outlast.remove_worker(holder bigint, crashed boolean)
returns integer[] language plpgsql as $$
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
call outlast.pin_plans('remove_worker');

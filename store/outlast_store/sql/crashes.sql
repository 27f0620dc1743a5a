-- How a worker's death is counted against its runs. Nothing here waits for the lock of a run.

-- The caller has locked the runs. Only a running run can have caused the death, so no other has it counted.
create or replace function outlast.count_crash(dead bigint, keys bigint[]) returns void language plpgsql as $$
declare
    last_seen timestamptz := (select renewed_at from outlast.workers where key = dead);
begin
    update outlast.open_runs o set
        crashes = o.crashes + 1,
        crashed_workers = case when o.crashes > 0 then o.crashed_workers[:20] end || dead,
        -- The first death may have come after any number of harmless steps, so its time is not kept.
        crashed_after = greatest(
            last_seen - o.last_started_at, '0', case when o.crashes > 1 then o.crashed_after end),
        suspects = running.suspects,
        crash_cause = null
    from (
        -- A run's fellow suspects are those with as many crashes. From four on, all are on trial alike.
        select key, count(*) over (order by least(crashes, 4) desc) as suspects
        from outlast.open_runs where key = any(keys) and standing = 'running') running
    where o.key = running.key and o.key = any(keys);
end $$;

-- Takes back the crashes that were counted against these runs for a worker that is alive after all. A run that
-- was blocked meanwhile is offered to workers again. Returns the versions of the runs.
create or replace function outlast.withdraw_crashes(alive bigint, keys bigint[])
returns integer[] language plpgsql as $$
declare
    blamed bigint[] := array(
        select key from outlast.open_runs
        where key = any(keys) and crashes > 0 and alive = any(crashed_workers) for update skip locked);
begin
    update outlast.open_runs set
        crashes = crashes - 1, crashed_workers = array_remove(crashed_workers, alive), min_worker = 0,
        due = case standing when 'blocked' then outlast.clock() else due end
    where key = any(blamed);
    return array(select distinct version from outlast.open_runs where key = any(blamed));
end $$;

-- Frees the leases of a worker whose event loop is stuck. If it knows which run's code holds the loop, only
-- that `culprit` has a crash counted. Returns the versions of the freed runs.
create or replace function outlast.surrender_leases(me bigint, culprit bigint, cause text)
returns integer[] language plpgsql as $$
declare
    blamed bigint[] := array(
        select key from outlast.open_runs where key = culprit and worker + 0 = me for update skip locked);
begin
    perform outlast.count_crash(me, blamed);
    update outlast.open_runs set crash_cause = cause where key = any(blamed);
    return outlast.remove_worker(me, crashed => culprit is null);
end $$;
call outlast.pin_plans('surrender_leases');

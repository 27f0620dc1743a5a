-- Counting runs for stats and metrics, without reading them all.

-- The trigger on open_runs. Each statement appends what it changed to `tallies`, so writers share no row, and
-- the sum by version and status is exact in every snapshot.
create or replace function outlast.tally() returns trigger language plpgsql as $$
begin
    if tg_op = 'UPDATE' then
        insert into outlast.tallies (version, status, change)
        select version, status, sum(change)
        from (select version, status, 1 as change from added
              union all select version, status, -1 from removed) changes
        group by version, status having sum(change) <> 0;
    elsif tg_op = 'INSERT' then
        insert into outlast.tallies (version, status, change)
        select version, status, count(*) from added group by version, status;
    else
        insert into outlast.tallies (version, status, change)
        select version, status, -count(*) from removed group by version, status;
    end if;
    return null;
end $$;

-- Replaces the rows of `tallies` and `totals` by their sums, once there are enough to be worth it.
create or replace function outlast.fold_tallies() returns void language plpgsql as $$
begin
    if (select count(*) - count(distinct (version, status)) from outlast.tallies where key > 0) > 100
        and pg_try_advisory_xact_lock('outlast.tallies'::regclass::oid::integer, 0)
    then
        with folded as (delete from outlast.tallies where key > 0 returning version, status, change)
        insert into outlast.tallies (version, status, change)
        select version, status, sum(change) from folded group by version, status having sum(change) <> 0;
        with folded as (delete from outlast.totals where key > 0 returning workflow, subject, change)
        insert into outlast.totals (workflow, subject, change)
        select workflow, subject, sum(change) from folded group by workflow, subject;
        perform outlast.fold_run_counts();
    end if;
end $$;
call outlast.pin_plans('fold_tallies');

-- How many runs of a version could be claimed now, since when, and when the next becomes due. The cost does
-- not grow with the version's sleeping runs.
--
-- Runs under rules that none of the version's live workers knows count as one. That keeps the version awake
-- and shows it as late, without asking for more workers that could not serve them either.
create or replace function outlast.backlog(
    of_version integer, count_up_to integer,
    out runnable bigint, out since timestamptz, out next_wake timestamptz
) language plpgsql as $$
declare
    queue record;
    known_rules smallint := coalesce(outlast.known_rules(of_version), 32767);
begin
    runnable := 0;
    for queue in select * from outlast.queues(of_version, 9223372036854775807) loop
        if queue.due <= outlast.clock() then
            since := least(since, queue.due);
            runnable := runnable + (select count(*) filter (where rules <= known_rules) from (
                select rules from outlast.open_runs
                where version = of_version and gate = queue.gate and priority = queue.priority
                    and due <= outlast.clock() and worker is null and not paused
                order by due limit least(count_up_to - runnable, queue.room)) counted);
            queue.due := (
                select due from outlast.open_runs
                where version = of_version and gate = queue.gate and priority = queue.priority
                    and due > outlast.clock() and worker is null and not paused
                order by due limit 1);
        end if;
        next_wake := least(next_wake, queue.due);
    end loop;
    runnable := greatest(runnable, (since is not null)::integer);
end $$;
call outlast.pin_plans('backlog');

-- Keeps `failures` and `run_counts` equal to what `runs` and `endings` hold, whichever release writes those.

create or replace function outlast.count_starts() returns trigger language plpgsql as $$
begin
    insert into outlast.run_count_changes (at, workflow, version, subject, change, first_key, last_key)
    select date_trunc('minute', created_at, 'UTC'), workflow, version, 'started', count(*), min(key), max(key)
    from added group by 1, 2, 3;
    return null;
end $$;

create or replace function outlast.count_endings() returns trigger language plpgsql as $$
begin
    with ended as (
        select e.run, e.status, e.ended_at, r.workflow, r.version,
            case when e.status = 'failed' then e.outcome end as failure
        from added e
        -- `offset 0` keeps the subquery apart from the join, so that it reads runs by primary key.
        join (select key, workflow, version from outlast.runs
              where key = any(array(select run from added)) offset 0) r on r.key = e.run
    ), counted as (
        insert into outlast.run_count_changes (at, workflow, version, subject, change, first_key, last_key)
        select date_trunc('minute', ended_at, 'UTC'), workflow, version, status, count(*), min(run), max(run)
        from ended group by 1, 2, 3, 4
    )
    insert into outlast.failures (run, ended_at, cause, version, workflow, types)
    select run, ended_at, (cause).digest, version, workflow, (cause).types
    from (select *, outlast.cause_of(failure) as cause from ended where status = 'failed' offset 0) failed;
    return null;
end $$;

-- Runs before a row of `runs` or `endings` is deleted. Retention deletes both in one statement, in either
-- order, and whichever goes first still finds the other.
create or replace function outlast.uncount() returns trigger language plpgsql as $$
declare
    r outlast.runs;
    e outlast.endings;
begin
    if tg_table_name = 'runs' then
        r := old;
        select * into e from outlast.endings where run = r.key;
        insert into outlast.run_count_changes (at, workflow, version, subject, change)
        values (r.created_at, r.workflow, r.version, 'started', -1);
    else
        e := old;
        select * into r from outlast.runs where key = e.run;
    end if;
    if r.key = e.run then
        insert into outlast.run_count_changes (at, workflow, version, subject, change)
        values (e.ended_at, r.workflow, r.version, e.status, -1);
        if e.status = 'failed' then
            delete from outlast.failures where run = e.run;
        end if;
    end if;
    return old;
end $$;

-- Adds the oldest changes to `run_counts`, once there are enough to be worth it. It takes only so many,
-- because workers call it as they renew their leases.
create or replace function outlast.fold_run_counts(most integer default 2000) returns void
language plpgsql as $$
declare
    keys bigint[] := array(select key from outlast.run_count_changes order by key limit most);
    emptied tid[];
begin
    if cardinality(keys) <= 100
        or not pg_try_advisory_xact_lock('outlast.run_counts'::regclass::oid::integer, 0)
    then
        return;
    end if;
    with taken as (
        delete from outlast.run_count_changes where key between keys[1] and keys[cardinality(keys)]
        returning at, workflow, subject, change, first_key, last_key,
            (select v.workflow from outlast.versions v where v.key = version) as deployed_as
    ), added as (
        insert into outlast.run_counts as c (grain, at, workflow, deployed_as, subject, runs, first_key, last_key)
        select grain, date_trunc(grain, at, 'UTC'), workflow, deployed_as, subject, sum(change),
            min(first_key), max(last_key)
        from (select *, unnest(array['minute', 'hour']) as grain from taken) twice group by 1, 2, 3, 4, 5
        on conflict (grain, at, workflow, deployed_as, subject) do update set
            runs = c.runs + excluded.runs,
            first_key = least(c.first_key, excluded.first_key), last_key = greatest(c.last_key, excluded.last_key)
        returning ctid, runs
    )
    select array_agg(ctid) into emptied from added where runs = 0;
    delete from outlast.run_counts where ctid = any(emptied);
end $$;
call outlast.pin_plans('count_endings', 'uncount', 'fold_run_counts');

-- Once for each schema: starts the triggers, and counts the runs that are there already. Creating a trigger
-- keeps writers out until the migration commits, so no run is missed or counted twice.
do $$
begin
    if exists (select from pg_trigger where tgrelid = 'outlast.runs'::regclass and tgname = 'count_starts') then
        return;
    end if;
    create trigger count_starts after insert on outlast.runs
        referencing new table as added for each statement execute function outlast.count_starts();
    create trigger count_endings after insert on outlast.endings
        referencing new table as added for each statement execute function outlast.count_endings();
    create trigger uncount before delete on outlast.runs for each row execute function outlast.uncount();
    create trigger uncount before delete on outlast.endings for each row execute function outlast.uncount();

    insert into outlast.failures (run, ended_at, cause, version, workflow, types)
    select e.run, e.ended_at, c.digest, r.version, r.workflow, c.types
    from outlast.endings e join outlast.runs r on r.key = e.run cross join outlast.cause_of(e.outcome) c
    where e.status = 'failed';

    with minutes as (
        select date_bin('1 minute', created_at, 'epoch') as at, workflow, version, 'started' as subject,
            count(*) as runs, min(key) as first_key, max(key) as last_key
        from outlast.runs group by 1, 2, 3
        union all
        select date_bin('1 minute', e.ended_at, 'epoch'), r.workflow, r.version, e.status, count(*), min(e.run), max(e.run)
        from outlast.endings e join outlast.runs r on r.key = e.run group by 1, 2, 3, 4
    )
    insert into outlast.run_counts (grain, at, workflow, deployed_as, subject, runs, first_key, last_key)
    select grain, date_trunc(grain, at, 'UTC'), m.workflow, v.workflow, subject, sum(runs),
        min(first_key), max(last_key)
    from minutes m join outlast.versions v on v.key = m.version, unnest(array['minute', 'hour']) grain
    group by 1, 2, 3, 4, 5;
end $$;

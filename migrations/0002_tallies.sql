-- Open runs by version and status, without counting them and without a row that writers share.
-- Each statement appends what it changed, and the sum is exact in every snapshot.

create table outlast.tallies (
    version integer not null,
    status text not null,
    change bigint not null,
    key bigint generated always as identity primary key
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000, vacuum_truncate = false);

-- Kept alike: how many runs of a workflow have ever started, and ended with each status. Retention and
-- retirement leave it alone, so its sums never fall. A row is only added along with a tally.
create table outlast.totals (
    workflow text not null,
    subject text not null,
    change bigint not null,
    key bigint generated always as identity primary key
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000, vacuum_truncate = false);

create function outlast.tally() returns trigger language plpgsql as $$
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

create trigger tally_inserts after insert on outlast.open_runs
    referencing new table as added for each statement execute function outlast.tally();
create trigger tally_updates after update on outlast.open_runs
    referencing old table as removed new table as added for each statement execute function outlast.tally();
create trigger tally_deletes after delete on outlast.open_runs
    referencing old table as removed for each statement execute function outlast.tally();

-- Replaces the rows by their sums, once there are enough to be worth it.
create function outlast.fold_tallies() returns void language plpgsql as $$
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
    end if;
end $$;

call outlast.pin_plans('fold_tallies');

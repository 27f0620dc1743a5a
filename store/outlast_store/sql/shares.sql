-- How a version's runs are divided between its canary workers and its other workers, in a staged roll.

-- A number from 0 to 99 that never changes for a run. Canary workers take the runs below their weight.
create or replace function outlast.bucket(run bigint) returns integer language sql immutable
return (hashint8(run) & 2147483647) % 100;

-- The buckets from which a worker may claim a version's runs, or null for all of them. While no canary worker
-- is alive, the other workers take every run.
create or replace function outlast.buckets_of(of_version integer, for_worker bigint)
returns int4range language plpgsql stable as $$
declare
    share outlast.shares;
begin
    select * into share from outlast.shares where version = of_version;
    if not found then
        return null;
    elsif (select strpos(host, share.marker) > 0 from outlast.workers where key = for_worker) then
        return int4range(0, coalesce(share.weight, 0));
    elsif share.weight > 0 and exists (
        select from outlast.workers
        where key > 0 and of_version = any(versions) and strpos(host, share.marker) > 0
            and expires_at > outlast.clock())
    then
        return int4range(share.weight, 100);
    end if;
    return null;
end $$;

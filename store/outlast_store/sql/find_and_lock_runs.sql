-- Finding runs by id or by family, and locking them.

create or replace function outlast.run_key(run_id text) returns bigint language plpgsql stable as $$
begin
    return (select key from outlast.runs where id = run_id);
end $$;

-- Locks open runs in key order, the order that every transaction uses, to avoid deadlocks.
create or replace function outlast.lock_runs(keys bigint[]) returns void language plpgsql as $$
begin
    perform from outlast.open_runs where key = any(keys) order by key for update;
end $$;
call outlast.pin_plans('lock_runs');

-- Locks those of the open runs that no other transaction has locked, and returns the rest: the busy ones.
--
-- With `wait`, it also queues for each busy run, until two waits have timed out. That gets a run which short
-- transactions hold one after the other, and which would otherwise be found busy every time. The waits are too
-- short to count as a deadlock, so their order does not matter.
create or replace function outlast.lock_available(keys bigint[], wait boolean)
returns bigint[] language plpgsql set lock_timeout = '25ms' as $$
declare
    locked bigint[] := array(select key from outlast.open_runs where key = any(keys) for update skip locked);
    busy bigint[];
    run bigint;
    timeouts integer := 0;
begin
    if cardinality(locked) = cardinality(keys) then
        return '{}';
    end if;
    busy := array(
        select key from outlast.open_runs
        where key = any(array(select unnest(keys) except select unnest(locked))) order by random());
    foreach run in array busy loop
        exit when not wait or timeouts = 2;
        begin
            perform from outlast.open_runs where key = run for update;
            busy := array_remove(busy, run);
        exception when lock_not_available then
            timeouts := timeouts + 1;
        end;
    end loop;
    return busy;
end $$;
call outlast.pin_plans('lock_available');

create or replace function outlast.parents(keys bigint[]) returns bigint[] language plpgsql stable as $$
begin
    return array_remove(array(select parent from outlast.runs where key = any(keys)), null);
end $$;
call outlast.pin_plans('parents');

-- The runs that are told when these end: their parents, and those that wait for answers to requests.
create or replace function outlast.told_of_ending(keys bigint[]) returns bigint[] language plpgsql stable as $$
begin
    return array_remove(array(
        select parent from outlast.runs where key = any(keys)
        union all
        select caller from outlast.requests where run = any(keys) and waiting), null);
end $$;
call outlast.pin_plans('told_of_ending');

-- Returns the children that are open and not detached.
create or replace function outlast.attached_children(parents bigint[])
returns bigint[] language plpgsql stable as $$
begin
    return array(
        select r.key from outlast.runs r
        where r.parent = any(parents) and not r.detached
            and (select true from outlast.open_runs o where o.key = r.key));
end $$;
call outlast.pin_plans('attached_children');

-- Returns a run and its attached descendants that are open.
create or replace function outlast.family(root bigint) returns bigint[] language plpgsql stable as $$
declare
    members bigint[] := '{}';
    level bigint[] := array[root];
begin
    while cardinality(level) > 0 loop
        members := members || level;
        level := outlast.attached_children(level);
    end loop;
    return members;
end $$;

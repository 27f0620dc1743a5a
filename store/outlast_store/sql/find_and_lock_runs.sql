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

create or replace function outlast.parents(keys bigint[]) returns bigint[] language plpgsql stable as $$
begin
    return array_remove(array(select parent from outlast.runs where key = any(keys)), null);
end $$;
call outlast.pin_plans('parents');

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

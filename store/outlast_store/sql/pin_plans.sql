-- Planner settings for the functions that read large tables. This file is installed first.

-- A function caches its plans, and a plan made while a table was empty must still be good at a million rows.
-- Under these settings a table is only ever read through an index condition, and joined by hash. The settings
-- also apply to whatever the function calls.
--
-- The time zone is pinned too, so that a day of a delay or timeout has 24 hours on anyone's connection.
--
-- `create or replace` clears a function's settings, so the call to this procedure follows each definition
-- that needs it.
--
-- A condition such as `key > 0` in these files is always true. It lets a statement read a small table whole
-- through its primary key, since sequential scans are off.
create or replace procedure outlast.pin_plans(variadic functions text[]) language plpgsql as $$
declare
    name text;
begin
    foreach name in array functions loop
        execute format(
            'alter function outlast.%I set plan_cache_mode = force_generic_plan set jit = off
                set enable_seqscan = off set enable_bitmapscan = off
                set enable_nestloop = off set enable_mergejoin = off set timezone = ''UTC''', name);
    end loop;
end $$;

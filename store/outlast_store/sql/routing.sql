-- Which version a new run gets.

-- Returns a workflow's route, and locks its versions against retirement until the transaction ends.
create or replace function outlast.hold_route(name text) returns outlast.routes language plpgsql as $$
declare
    route outlast.routes;
begin
    for attempt in 1..10 loop
        select * into route from outlast.routes r where r.workflow = name;
        -- A version on a route is never retired. If one is missing, the route has just changed: read it
        -- again.
        if num_nonnulls(route.current, route.canary) = (
            select count(*) from (
                select from outlast.open_versions
                where version = any(array[route.current, route.canary]) for key share) held)
        then
            return route;
        end if;
    end loop;
    raise serialization_failure using message = 'the route keeps changing';
end $$;
call outlast.pin_plans('hold_route');

-- Chooses the canary or the current version by a hash of the run id. An id that gets the canary keeps getting
-- it for as long as the weight does not fall.
create or replace function outlast.routed(route outlast.routes, id text) returns integer language sql stable
return case
    when route.canary is not null
        and ('x' || left(encode(sha256(convert_to(id, 'UTF8')), 'hex'), 7))::bit(28)::integer
            % 100 < route.weight
    then route.canary else route.current end;

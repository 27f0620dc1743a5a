-- What people read. Each lateral limit forces a lookup by key, whatever the statistics say.

create view outlast.run_records as
select r.key, r.id, r.workflow, r.version as version_key,
    (select hash from outlast.versions v where v.key = r.version) as version,
    coalesce(o.status, e.status) as status,
    r.input, e.outcome, r.metadata, r.state,
    (select id from outlast.runs p where p.key = r.parent) as parent,
    coalesce(o.generation, e.generation) as generation,
    coalesce(o.length, e.length) as length,
    coalesce(o.revision, e.revision) as revision,
    r.priority, o.checkpoint, r.created_at, r.started_by,
    coalesce(o.last_started_at, e.last_started_at) as last_started_at,
    coalesce(o.execution_ms, e.execution_ms) as execution_ms,
    case when o.worker is null and not o.paused then o.due end as wake_at,
    o.deadline, e.ended_at, o.detail, o.cancel_requested,
    o.key is not null and not outlast.has_worker(r.version) as no_worker,
    (select hash from outlast.versions v where v.key = r.moved_from) as moved_from
from outlast.runs r
left join lateral (select * from outlast.open_runs o where o.key = r.key limit 1) o on true
left join lateral (select * from outlast.endings e where e.run = r.key limit 1) e on true;

-- The work of one version, at a cost that does not grow with its sleeping runs.
create function outlast.backlog(
    of_version integer, count_up_to integer,
    out runnable bigint, out since timestamptz, out next_wake timestamptz
) language plpgsql as $$
declare
    queue record;
begin
    runnable := 0;
    for queue in select * from outlast.queues(of_version, 9223372036854775807) loop
        if queue.due <= outlast.clock() then
            since := least(since, queue.due);
            runnable := runnable + (select count(*) from (
                select from outlast.open_runs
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
end $$;

call outlast.pin_plans('backlog');

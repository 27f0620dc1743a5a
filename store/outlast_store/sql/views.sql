-- The views. This file is installed last, since a view needs the functions that it calls.

-- A run as users see it. Each lateral `limit 1` forces a lookup by key, whatever the statistics say.
create or replace view outlast.run_records as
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
    o.key is not null and o.rules > coalesce(outlast.known_rules(r.version), 0) as no_worker,
    (select hash from outlast.versions v where v.key = r.moved_from) as moved_from,
    e.detail as last_detail, r.stay_reason,
    case when coalesce(outlast.may_have_signals(o.signals, o.generation, o.mail), e.had_signals, e.mail > 0)
        then outlast.count_unread_signals(r.key, r.version) end as unread_signals,
    case when o.gate <> '' and o.due <= outlast.clock() and not o.paused
        then outlast.limit_if_reached(o.gate, r.max_concurrent_runs) end as run_limit,
    e.hints as result_hints, r.state_hints, e.erased_at, e.erased_child
from outlast.runs r
left join lateral (select * from outlast.open_runs o where o.key = r.key limit 1) o on true
left join lateral (select * from outlast.endings e where e.run = r.key limit 1) e on true;

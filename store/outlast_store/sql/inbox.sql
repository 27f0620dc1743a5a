-- How a message reaches a run and wakes it. The caller has locked every open run that it names.

-- The only way into an inbox: a message and its wake-up are written together. A message for an ended run is
-- dropped. Only a cancel starts a pending run early or ends a pause, and no message wakes a blocked run.
create or replace function outlast.deliver(letters outlast.letter[]) returns void language plpgsql as $$
declare
    keys bigint[] := array(select run from unnest(letters));
begin
    if cardinality(keys) = 0 then
        return;
    end if;
    with numbered as materialized (
        select l.*, row_number() over (partition by run order by ordinality) as place
        from unnest(letters) with ordinality l
    ), woken as (
        update outlast.open_runs o set
            mail = o.mail + l.count,
            urgent_mail = coalesce(o.mail + l.urgent, o.urgent_mail),
            signals = o.signals + l.signals,
            signal_bytes = o.signal_bytes + l.signal_bytes,
            revision = o.revision + 1,
            cancel_requested = o.cancel_requested or l.cancels,
            paused = o.paused and not l.cancels,
            checkpoint = case when l.cancels then 'none' else o.checkpoint end,
            gate = case when l.cancels then '' else o.gate end,
            due = case
                when o.worker is not null or o.standing = 'blocked' then o.due
                when o.standing = 'pending' and not l.cancels then o.due
                else least(o.due, outlast.clock()) end
        from (
            select run, count(*), bool_or(kind = 'cancel') as cancels,
                count(*) filter (where kind = 'signal') as signals,
                coalesce(sum(octet_length(payload)) filter (where kind = 'signal'), 0) as signal_bytes,
                max(place) filter (where kind in ('cancel', 'decision')) as urgent
            from numbered group by run) l
        where o.key = l.run and o.key = any(keys)
        returning o.key, o.mail - l.count as before
    )
    insert into outlast.inbox (run, number, kind, name, effect, payload, hints)
    select run, before + place, kind, name, effect, outlast.json_of(payload), outlast.hints_of(payload)
    from numbered join woken on woken.key = run;
end $$;
call outlast.pin_plans('deliver');

-- Sends a cancel message to each run that has not had one, and returns those runs.
create or replace function outlast.request_cancel(keys bigint[], reason text)
returns bigint[] language plpgsql as $$
declare
    fresh bigint[] := array(select key from outlast.open_runs where key = any(keys) and not cancel_requested);
begin
    perform outlast.deliver(array(
        select outlast.new_message(run => key, kind => 'cancel', payload => convert_to(reason, 'UTF8'))
        from unnest(fresh) key));
    return fresh;
end $$;
call outlast.pin_plans('request_cancel');

-- Says whom to notify about these runs: the workers of `versions` for those that can be claimed, and the
-- workers that hold the runs in `leased`.
create or replace function outlast.to_wake(keys bigint[], out versions integer[], out leased bigint[])
language plpgsql as $$
begin
    select coalesce(array_agg(distinct version) filter (where worker is null and due is not null), '{}'),
        coalesce(array_agg(key) filter (where worker is not null), '{}')
    into versions, leased from outlast.open_runs where key = any(keys);
end $$;
call outlast.pin_plans('to_wake');

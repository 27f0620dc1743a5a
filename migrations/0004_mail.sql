-- The inbox, and the endings that write to it. Callers have locked every open run that they name.

create function outlast.lock_runs(keys bigint[]) returns void language plpgsql as $$
begin
    perform from outlast.open_runs where key = any(keys) order by key for update;
end $$;

create function outlast.run_key(run_id text) returns bigint language plpgsql stable as $$
begin
    return (select key from outlast.runs where id = run_id);
end $$;

create function outlast.failure(type text, message text) returns bytea language sql stable
return convert_to(json_build_object('type', type, 'message', message)::text, 'UTF8');

create type outlast.letter as (run bigint, kind text, name text, effect bigint, payload bytea);

-- The one way into an inbox: mail and its wake-up are written together. Mail for an ended run is
-- dropped. Only a cancel starts a pending run early or ends a pause, and nothing wakes a blocked run.
create function outlast.deliver(letters outlast.letter[]) returns void language plpgsql as $$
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
    insert into outlast.inbox (run, number, kind, name, effect, payload)
    select run, before + place, kind, name, effect, payload from numbered join woken on woken.key = run;
end $$;

-- Returns the runs that had not been asked before.
create function outlast.request_cancel(keys bigint[], reason text) returns bigint[] language plpgsql as $$
declare
    fresh bigint[] := array(select key from outlast.open_runs where key = any(keys) and not cancel_requested);
begin
    perform outlast.deliver(array(
        select (key, 'cancel', null, null, convert_to(reason, 'UTF8'))::outlast.letter
        from unnest(fresh) key));
    return fresh;
end $$;

create function outlast.attached_children(parents bigint[]) returns bigint[] language plpgsql stable as $$
begin
    return array(
        select r.key from outlast.runs r
        where r.parent = any(parents) and not r.detached
            and (select true from outlast.open_runs o where o.key = r.key));
end $$;

-- A run and its attached descendants that are open.
create function outlast.family(root bigint) returns bigint[] language plpgsql stable as $$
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

create function outlast.parents(keys bigint[]) returns bigint[] language plpgsql stable as $$
begin
    return array_remove(array(select parent from outlast.runs where key = any(keys)), null);
end $$;

-- checked is the digest of the schema that the payload was found to fit, and fingerprint that of the payload.
create type outlast.signal as (
    run_id text, name text, payload bytea, checked bigint, key text, fingerprint bigint,
    actor text, revision bigint
);

-- accepted, duplicate, or why not. unchecked asks the caller to check the payload against the schema.
create function outlast.send_signal(s outlast.signal, target bigint, max_signals integer, max_bytes bigint)
returns text language plpgsql as $$
declare
    o outlast.open_runs;
    known bigint;
begin
    if target is null then
        return 'run_not_found';
    end if;
    if s.key is not null then
        select fingerprint into known from outlast.signal_keys k
        where k.run = target and k.name = s.name and k.key = s.key;
        if found then
            return case when known = s.fingerprint then 'duplicate' else 'key_reused' end;
        end if;
    end if;
    select * into o from outlast.open_runs where key = target for update;
    if not found then
        return 'run_ended';
    elsif s.revision <> o.revision then
        return 'stale_revision';
    elsif s.checked <> (
        select digest from outlast.schemas c where c.version = o.version and c.name = s.name) then
        return 'unchecked';
    elsif o.signals >= max_signals or o.signal_bytes + octet_length(s.payload) > max_bytes then
        select count(*), coalesce(sum(octet_length(payload)), 0) into o.signals, o.signal_bytes
        from outlast.inbox where run = target and kind = 'signal';
        if o.signals >= max_signals or o.signal_bytes + octet_length(s.payload) > max_bytes then
            return 'mailbox_full';
        end if;
        update outlast.open_runs set signals = o.signals, signal_bytes = o.signal_bytes where key = target;
    end if;

    perform outlast.deliver(array[(target, 'signal', s.name, null, s.payload)::outlast.letter]);
    if s.key is not null then
        insert into outlast.signal_keys (run, name, key, fingerprint)
        values (target, s.name, s.key, s.fingerprint);
    end if;
    if s.actor is not null then
        insert into outlast.actions (run, action, actor, detail) values (target, 'signal', s.actor, s.name);
    end if;
    return 'accepted';
end $$;

create function outlast.send_signals(batch outlast.signal[], max_signals integer, max_bytes bigint)
returns table (outcome text, run bigint, version integer, leased boolean, schema bytea) language plpgsql as $$
declare
    keys bigint[] := array(select outlast.run_key(run_id) from unnest(batch));
begin
    perform outlast.lock_runs(keys);
    for n in 1..cardinality(batch) loop
        run := keys[n];
        outcome := outlast.send_signal(batch[n], run, max_signals, max_bytes);
        select o.version, o.worker is not null, case when outcome = 'unchecked' then (
            select body from outlast.schemas c where c.version = o.version and c.name = (batch[n]).name) end
        into version, leased, schema from outlast.open_runs o where o.key = run;
        return next;
    end loop;
end $$;

create type outlast.ending as (
    run bigint, status text, outcome bytea, events integer, busy_ms bigint, failed_attempts integer
);

-- Moves runs out of the hot table and answers their parents. A failed run keeps its mail for a retry.
-- Returns the versions in which a run may have waited for one of the slots that this frees.
create function outlast.end_runs(ends outlast.ending[]) returns integer[] language plpgsql as $$
declare
    keys bigint[] := array(select run from unnest(ends));
    mailed bigint[];
    slots text[];
    freed integer[];
begin
    with ended as (
        delete from outlast.open_runs o using unnest(ends) e where o.key = e.run and o.key = any(keys)
        returning e.run, e.status, e.outcome, o.generation, o.length + e.events as length, o.revision, o.mail,
            o.last_started_at, o.execution_ms + e.busy_ms as execution_ms,
            o.failed_attempts + e.failed_attempts as failed_attempts, o.slot, o.version
    ), recorded as (
        insert into outlast.endings (
            run, status, outcome, ended_at, generation, length, revision, mail, last_started_at,
            execution_ms, failed_attempts)
        select run, status, outcome, outlast.clock(), generation, length, revision + 1, mail, last_started_at,
            execution_ms, failed_attempts
        from ended
    ), totalled as (
        insert into outlast.totals (workflow, subject, change)
        select (select workflow from outlast.versions v where v.key = ended.version), status, count(*)
        from ended group by version, status
    ), withdrawn as (
        update outlast.reviews
        set status = case when expires_at <= outlast.clock() then 'expired' else 'withdrawn' end
        where run = any(keys) and status || '' = 'pending' -- Not by the index of all that are pending.
    )
    select array_agg(run) filter (where mail > 0 and status <> 'failed'),
        array_agg(slot) filter (where slot is not null), array_agg(version) filter (where slot is not null)
    into mailed, slots, freed from ended;

    if mailed is not null then
        delete from outlast.inbox where run = any(mailed);
    end if;
    perform outlast.deliver(array(
        select (r.parent, case e.status when 'completed' then 'completed' else 'failed' end,
            null, r.parent_effect, e.outcome)::outlast.letter
        from unnest(ends) e
        join (select key, parent, parent_effect from outlast.runs where key = any(keys) offset 0) r
            on r.key = e.run
        where r.parent is not null));
    if slots is not null then
        freed := freed || array(
            select key from outlast.versions where workflow = any(slots) and not forgotten);
    end if;
    return freed;
end $$;

-- Who should look at these runs: the workers of a version, or the one that holds the lease.
create function outlast.to_wake(keys bigint[], out versions integer[], out leased bigint[])
language plpgsql as $$
begin
    select coalesce(array_agg(distinct version) filter (where worker is null and due is not null), '{}'),
        coalesce(array_agg(key) filter (where worker is not null), '{}')
    into versions, leased from outlast.open_runs where key = any(keys);
end $$;

call outlast.pin_plans(
    'lock_runs', 'deliver', 'request_cancel', 'attached_children', 'parents',
    'send_signals', 'end_runs', 'to_wake');
alter function outlast.send_signals set lock_timeout = '1s';

-- How a signal is accepted or refused.

-- Returns accepted, duplicate, or the reason for refusing. unchecked asks the caller to validate the payload
-- against the signal's JSON Schema first. The caller has locked the target run.
--
-- The type `signal` cannot gain fields. So one with no key has in `fingerprint` the ticket of the request that
-- it carries, if any.
create or replace function outlast.send_signal(
    s outlast.signal, target bigint, max_signals integer, max_bytes bigint
) returns text language plpgsql as $$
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
        -- The counters are upper bounds, since reading a signal does not lower them. Count the inbox.
        select count(*), coalesce(sum(octet_length(payload)), 0) into o.signals, o.signal_bytes
        from outlast.inbox where run = target and kind = 'signal';
        if o.signals >= max_signals or o.signal_bytes + octet_length(s.payload) > max_bytes then
            return 'mailbox_full';
        end if;
        update outlast.open_runs set signals = o.signals, signal_bytes = o.signal_bytes where key = target;
    end if;

    perform outlast.deliver(array[outlast.new_message(
        run => target, kind => 'signal', name => s.name, payload => s.payload,
        effect => case when s.key is null then s.fingerprint end)]);
    if s.key is not null then
        -- The fingerprint covers the JSON alone. The hints tell a repeat from a payload of another class.
        insert into outlast.signal_keys (run, name, key, fingerprint, hints)
        values (target, s.name, s.key, s.fingerprint, outlast.hints_of(s.payload));
    end if;
    if s.actor is not null then
        insert into outlast.actions (run, action, actor, detail) values (target, 'signal', s.actor, s.name);
    end if;
    return 'accepted';
end $$;

-- Returns one row per signal, in order. `patterns` are those of the signal names that the run's version waits
-- for. A signal that `can_wait` has the outcome `ending`, and is not taken, while the run's worker tries
-- again to end it: see `signal_forbids_ending`. The outcome is `busy` if another transaction has locked the
-- run. `wait` is that of lock_available.
create or replace function outlast.try_offer_signals(
    batch outlast.signal[], can_wait boolean[], max_signals integer, max_bytes bigint, wait boolean
) returns table (outcome text, run bigint, version integer, leased boolean, schema bytea, patterns text[])
language plpgsql as $$
declare
    keys bigint[] := array(select outlast.run_key(run_id) from unnest(batch));
    busy bigint[] := outlast.lock_available(keys, wait);
    ending boolean;
begin
    for n in 1..cardinality(batch) loop
        run := keys[n];
        select o.version, o.worker is not null, o.ending_turn = o.turn,
            (select signal_patterns from outlast.versions v where v.key = o.version)
        into version, leased, ending, patterns from outlast.open_runs o where o.key = run;
        outcome := case when run = any(busy) then 'busy'
            when can_wait[n] and leased and ending then 'ending'
            else outlast.send_signal(batch[n], run, max_signals, max_bytes) end;
        schema := null;
        if outcome = 'unchecked' then
            select body into schema from outlast.schemas c
            where c.version = try_offer_signals.version and c.name = (batch[n]).name;
        end if;
        return next;
    end loop;
end $$;
call outlast.pin_plans('try_offer_signals');

-- try_offer_signals for a caller's own transaction. It waits for the locks.
create or replace function outlast.offer_signals(
    batch outlast.signal[], can_wait boolean[], max_signals integer, max_bytes bigint
) returns table (outcome text, run bigint, version integer, leased boolean, schema bytea, patterns text[])
language plpgsql set lock_timeout = '1s' as $$
begin
    perform outlast.lock_runs(array(select outlast.run_key(run_id) from unnest(batch)));
    for outcome, run, version, leased, schema, patterns in
        select * from outlast.try_offer_signals(batch, can_wait, max_signals, max_bytes, true)
    loop
        if outcome = 'busy' then  -- The run was created, and locked, just now.
            raise lock_not_available using message = 'a run is locked';
        end if;
        return next;
    end loop;
end $$;
call outlast.pin_plans('offer_signals');

-- What release 0.1.0 calls.
create or replace function outlast.send_signals(batch outlast.signal[], max_signals integer, max_bytes bigint)
returns table (outcome text, run bigint, version integer, leased boolean, schema bytea)
language plpgsql set lock_timeout = '1s' as $$
begin
    return query select s.outcome, s.run, s.version, s.leased, s.schema
    from outlast.offer_signals(batch, '{}', max_signals, max_bytes) s;
end $$;
call outlast.pin_plans('send_signals');

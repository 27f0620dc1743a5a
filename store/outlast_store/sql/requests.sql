-- How a request reaches a run, and how its answer gets back. The caller has locked the runs that are written.
--
-- A client reads the answer from `requests`, and takes a request with none, whose run has ended, as failed. So
-- an ending is no answer, and a run that is retried can still give one. A calling run is sent a message.

-- Returns what send_signal does, or else too_old or no_such_channel. `s.key` is the ticket, in hexadecimal.
create or replace function outlast.send_request(
    s outlast.signal, target bigint, from_run bigint, from_effect bigint, max_signals integer, max_bytes bigint
) returns text language plpgsql as $$
declare
    its_ticket bigint := outlast.ticket_number(s.key);
    known bigint;
    served text[];
    outcome text;
begin
    if target is null then
        return 'run_not_found';
    end if;
    select fingerprint into known from outlast.requests where run = target and ticket = its_ticket;
    if found then
        return case when known <> s.fingerprint then 'key_reused' else 'duplicate' end;
    end if;
    select (select channels from outlast.versions v where v.key = o.version) into served
    from outlast.open_runs o where o.key = target;
    if not found then
        return 'run_ended';
    elsif served is null then
        return 'too_old';
    elsif not served && array[s.name, '*'] then
        return 'no_such_channel';
    end if;
    outcome := outlast.send_signal(
        outlast.new_signal(
            run_id => s.run_id, name => s.name, payload => s.payload, checked => s.checked,
            fingerprint => its_ticket),
        target, max_signals, max_bytes);
    if outcome = 'accepted' then
        insert into outlast.requests (run, ticket, name, fingerprint, payload_hints, caller, caller_effect)
        values (target, its_ticket, s.name, s.fingerprint, outlast.hints_of(s.payload), from_run, from_effect);
        if s.actor is not null then
            insert into outlast.actions (run, action, actor, detail) values (target, 'request', s.actor, s.name);
        end if;
    end if;
    return outcome;
end $$;

create or replace function outlast.ticket_number(hexadecimal text) returns bigint language sql immutable
return ('x' || lpad(hexadecimal, 16, '0'))::bit(64)::bigint;

-- try_offer_signals for clients' requests. With the outcome no_such_channel, `patterns` are the channels of
-- the run's version, and with too_old they are its hash.
create or replace function outlast.try_offer_requests(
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
        select o.version, o.worker is not null, o.ending_turn = o.turn
        into version, leased, ending from outlast.open_runs o where o.key = run;
        outcome := case when run = any(busy) then 'busy'
            when can_wait[n] and leased and ending then 'ending'
            else outlast.send_request(batch[n], run, null, null, max_signals, max_bytes) end;
        if outcome in ('unchecked', 'no_such_channel', 'too_old') then
            select coalesce(v.channels, array[v.hash]),
                (select body from outlast.schemas c where c.version = v.key and c.name = (batch[n]).name)
            into patterns, schema from outlast.versions v where v.key = try_offer_requests.version;
        end if;
        return next;
        patterns := null;
        schema := null;
    end loop;
end $$;
call outlast.pin_plans('try_offer_requests');

-- The commit action `request`. `start` is the action that starts its target if there is none, or null. Returns
-- the version of the run that it started.
create or replace function outlast.request_for_run(
    action outlast.errand, start outlast.errand, max_signals integer, max_bytes bigint
) returns integer language plpgsql as $$
declare
    request outlast.signal := outlast.new_signal(
        run_id => action.target, name => action.name, payload => action.payload, key => to_hex(action.due));
    target bigint := outlast.run_key(action.target);
    outcome text;
    started integer;
    earlier outlast.requests;
begin
    if target is not null or start.run is null then
        outcome := outlast.send_request(request, target, action.run, action.number, max_signals, max_bytes);
    else
        begin
            started := outlast.start_for_request(start);
            target := outlast.run_key(action.target);
            outcome := case when target is null then 'unknown_workflow'
                else outlast.send_request(request, target, action.run, action.number, max_signals, max_bytes) end;
            if outcome <> 'accepted' then
                raise no_data_found;  -- Undoes the start.
            end if;
        exception when no_data_found then
            started := null;
        end;
    end if;

    if outcome = 'duplicate' then  -- The calling run was retried, and may have missed the outcome.
        select * into earlier from outlast.requests where run = target and ticket = action.due;
        if earlier.outcome is not null then
            perform outlast.deliver(array[outlast.new_message(
                run => action.run, kind => earlier.outcome, effect => action.number,
                payload => outlast.packed(earlier.answer, earlier.hints))]);
        else
            update outlast.requests set caller = action.run, caller_effect = action.number, waiting = true
            where run = target and ticket = action.due;
            perform outlast.fail_requests(array[target])
            where not exists (select from outlast.open_runs where key = target);
        end if;
    elsif outcome <> 'accepted' then
        perform outlast.deliver(array[outlast.new_message(
            run => action.run, kind => 'failed', effect => action.number, payload => case outcome
            when 'unknown_workflow' then outlast.failure(
                'UnknownWorkflowError', format('no version of %s takes new runs', to_json(start.name)))
            when 'no_such_channel' then outlast.failure('InvalidInputError', format(
                'run %s has no inbox loop over a channel %s', to_json(action.target), to_json(action.name)))
            when 'too_old' then outlast.failure('ConflictError', format(
                'run %s takes no requests: its workers are of release 0.1.0', to_json(action.target)))
            else outlast.undeliverable(outcome, action.target) end)]);
    end if;
    return started;
end $$;

-- Starts a run that is no child of the one that asks for it. Returns its version, or null if it started none.
create or replace function outlast.start_for_request(action outlast.errand)
returns integer language plpgsql as $$
declare
    start outlast.start;
    inserted record;
begin
    start := (
        select outlast.new_start(
            id => action.target, workflow => action.name, version => case when action.by_reference then version end,
            entry => case when action.by_reference then action.name end, input => action.payload,
            priority => priority, checkpoint => 'none', detached => false, depth => 0, trace => action.trace)
        from outlast.runs where key = action.run);
    loop
        select * into inserted from outlast.insert_runs(array[start]);
        exit when inserted.outcome <> 'unchecked';
        -- As with a child, it is the run that checks its input.
        start.checked := (select digest from outlast.schemas where version = inserted.version and name = '');
    end loop;
    return case when inserted.outcome = 'created' then inserted.version end;
end $$;

-- The commit action `answer`. The first answer stands: a run that is retried may give another.
create or replace function outlast.answer_request(action outlast.errand) returns void language plpgsql as $$
declare
    answered record;
begin
    update outlast.requests set
        waiting = false, answered_at = outlast.clock(), outcome = action.name,
        answer = outlast.json_of(action.payload), hints = outlast.hints_of(action.payload)
    where run = action.run and ticket = action.number and outcome is null
    returning caller, caller_effect into answered;
    if answered.caller is not null then
        perform outlast.deliver(array[outlast.new_message(
            run => answered.caller, kind => action.name, effect => answered.caller_effect,
            payload => action.payload)]);
    end if;
end $$;

-- Tells the runs that wait for answers from these, which have ended, that none will come.
create or replace function outlast.fail_requests(keys bigint[]) returns void language plpgsql as $$
begin
    perform outlast.deliver(array(
        select outlast.new_message(
            run => caller, kind => 'failed', effect => caller_effect,
            payload => outlast.failure('RunEndedError', format(
                'run %s ended without answering', to_json((select id from outlast.runs r where r.key = q.run)))))
        from outlast.requests q where run = any(keys) and waiting and caller is not null order by received_at));
    update outlast.requests set waiting = false, caller = null where run = any(keys) and waiting;
end $$;
call outlast.pin_plans('fail_requests');

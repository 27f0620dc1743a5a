-- What a commit does besides appending to its run's journal. The caller has locked the runs.

-- Carries out commit actions, and returns the versions that gained runs. By `kind`:
--   consume              removes message `number` from the inbox
--   set_aside            moves message `number` to refused_signals, as `name`, for the reason in `payload`
--   unless_signal        refuses the commit if the inbox has a signal `name` with a number above `number`
--   last_detail          with an ending: makes `payload` the run's detail
--   child                starts run `target` of workflow `name` for effect `number`, with input `payload`
--   signal               sends signal `name` to run `target` for effect `number`
--   request              sends the request with ticket `due` on channel `name` to run `target`, for effect `number`
--   start                for that request, if there is no run `target`: starts it as `child` does, with no parent
--   answer               answers the request with ticket `number`: `name` is completed or failed
--   refuse               answers effect `number` with the failure in `payload`
--   cancel               asks run `target` to cancel
--   review               opens review `number`, about `payload`, until `due`
--   expired, withdrawn   close review `number`, if there is one
--   result               keeps `payload` as the result of activity `name` under key `target`
--
-- A signal or cancel that goes through a child's handle has the effect that started the child in `due`. It
-- does not reach another run that has the child's id.
create or replace function outlast.run_errands(
    errands outlast.errand[], max_signals integer, max_bytes bigint
) returns integer[] language plpgsql as $$
declare
    kinds text[] := array(select distinct kind from unnest(errands));
    action outlast.errand;
    outcome text;
    versions integer[];
begin
    if 'child' = any(kinds) then
        versions := outlast.start_children(array(select e from unnest(errands) e where kind = 'child'));
    end if;
    if 'result' = any(kinds) then
        insert into outlast.keyed_results (activity, key, value, hints, run)
        select name, target, outlast.json_of(payload), outlast.hints_of(payload), run
        from unnest(errands) where kind = 'result' order by name, target
        on conflict do nothing;
    end if;

    for action in select * from unnest(errands) where kind not in ('child', 'result', 'unless_signal', 'start') loop
        case action.kind
        when 'consume' then
            delete from outlast.inbox where run = action.run and number = action.number;
        when 'set_aside' then
            with taken as (
                delete from outlast.inbox where run = action.run and number = action.number returning *)
            insert into outlast.refused_signals (run, number, name, payload, received_at, reason)
            select run, number, action.name, payload, received_at, action.payload from taken;
        when 'last_detail' then
            update outlast.open_runs set detail = action.payload where key = action.run;
        when 'signal' then
            -- This idempotency key begins with a tab, which no client's key can, so the two never collide.
            outcome := case when action.due is not null and outlast.is_another_run(action) then 'another_run'
                else outlast.send_signal(
                    outlast.new_signal(
                        run_id => action.target, name => action.name, payload => action.payload,
                        key => concat(chr(9), action.run, ':', action.number), fingerprint => 0),
                    outlast.run_key(action.target), max_signals, max_bytes) end;
            perform outlast.deliver(array[case
                when outcome in ('accepted', 'duplicate')
                then outlast.new_message(
                    run => action.run, kind => 'completed', effect => action.number, payload => 'null')
                else outlast.new_message(
                    run => action.run, kind => 'failed', effect => action.number, payload => case outcome
                    when 'another_run' then outlast.failure(
                        'ConflictError', format(
                            'the run id %s belongs to another run than this child', to_json(action.target)))
                    else outlast.undeliverable(outcome, action.target) end) end]);
        when 'request' then
            versions := versions || array_remove(array[outlast.request_for_run(
                action,
                case when 'start' = any(kinds) then (
                    select e from unnest(errands) e
                    where e.kind = 'start' and (e.run, e.number) = (action.run, action.number)) end,
                max_signals, max_bytes)], null);
        when 'answer' then
            perform outlast.answer_request(action);
        when 'refuse' then
            perform outlast.deliver(array[outlast.new_message(
                run => action.run, kind => 'failed', effect => action.number, payload => action.payload)]);
        when 'cancel' then
            perform outlast.request_cancel(array[outlast.run_key(action.target)], 'its parent cancelled it')
            where not outlast.is_another_run(action);
        when 'review' then
            insert into outlast.reviews (run, effect, name, subject, expires_at)
            values (action.run, action.number, action.name, action.payload, outlast.from_ms(action.due))
            -- A retried run asks again for the review that its failure closed.
            on conflict (run, effect) do update set status = 'pending', expires_at = excluded.expires_at
            where reviews.status in ('withdrawn', 'expired');
        when 'expired', 'withdrawn' then
            update outlast.reviews set status = action.kind
            -- `|| ''` keeps the planner off reviews_by_status, which would read every run's pending reviews.
            where run = action.run and effect = action.number and status || '' = 'pending';
        end case;
    end loop;
    if 'set_aside' = any(kinds) then
        perform outlast.trim_refused_signals(run, max_bytes)
        from (select distinct run from unnest(errands) where kind = 'set_aside') runs;
    end if;
    return versions;
end $$;
call outlast.pin_plans('run_errands');

-- Whether the action's target exists, and is not the child that it is meant for. Workers of release 0.1.0 do
-- not name the child's effect, so for them any child of the run will do.
create or replace function outlast.is_another_run(action outlast.errand)
returns boolean language plpgsql as $$
begin
    return exists (
        select from outlast.runs
        where id = action.target
            and (parent, parent_effect) is distinct from (action.run, coalesce(action.due, parent_effect)));
end $$;
call outlast.pin_plans('is_another_run');

-- Starts children and returns their versions. A child that cannot start fails its parent's effect, unless
-- that same effect has already started it.
create or replace function outlast.start_children(errands outlast.errand[])
returns integer[] language plpgsql as $$
declare
    parents bigint[] := array(select distinct run from unnest(errands));
    starts outlast.start[] := array(
        select outlast.new_start(
            id => e.target, workflow => e.name, version => case when e.by_reference then p.version end,
            entry => case when e.by_reference then e.name end, input => e.payload, priority => p.priority,
            checkpoint => 'none', parent => e.run, parent_effect => e.number, detached => e.detached,
            depth => p.depth + 1, trace => e.trace, metadata => p.metadata, tags => p.tags)
        from unnest(errands) with ordinality e
        join (select key, version, priority, depth, metadata, tags from outlast.runs where key = any(parents)) p
            on p.key = e.run
        order by e.ordinality);
    versions integer[];
    outcomes text[];
begin
    select array_agg(outcome order by ordinality),
        array_agg(distinct version) filter (where outcome = 'created')
    into outcomes, versions from outlast.insert_runs(starts) with ordinality;

    perform outlast.deliver(array(
        select outlast.new_message(
            run => s.parent, kind => 'failed', effect => s.parent_effect,
            payload => case outcomes[s.ordinality]
                when 'exists' then outlast.failure(
                    'ConflictError', format('the run id %s is taken', to_json(s.id)))
                else outlast.failure(
                    'UnknownWorkflowError', format('no version of %s takes new runs', to_json(s.workflow)))
                end)
        from unnest(starts) with ordinality s
        where outcomes[s.ordinality] <> 'created' and (s.parent, s.parent_effect) is distinct from (
            select (r.parent, r.parent_effect) from outlast.runs r where r.id = s.id)));
    return versions;
end $$;

-- A failure as the JSON that a worker reads from a message.
create or replace function outlast.failure(type text, message text) returns bytea language sql stable
return convert_to(json_build_object('type', type, 'message', message)::text, 'UTF8');

-- The failure of a signal or request that has this outcome.
create or replace function outlast.undeliverable(outcome text, target text) returns bytea language sql stable
return case outcome
    when 'run_not_found' then outlast.failure('RunNotFoundError', format('there is no run %s', to_json(target)))
    when 'run_ended' then outlast.failure('RunEndedError', format('run %s has ended', to_json(target)))
    else outlast.failure('MailboxFullError', format('run %s has too many unread signals', to_json(target))) end;

-- The other run that a signal, cancel, request or answer writes, if there is one.
create or replace function outlast.addressee(action outlast.errand) returns bigint language plpgsql stable as $$
begin
    if action.kind = 'answer' then
        return (select caller from outlast.requests where run = action.run and ticket = action.number);
    end if;
    return (select key from outlast.runs where id = action.target);
end $$;

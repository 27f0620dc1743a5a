-- The group commit: one step of each of many runs, and all that follows from them.

-- ending is null, continued, or the run's last status. outcome is then the next input, the result or
-- the failure. cascades cancels the children that are still attached.
create type outlast.step as (
    run bigint, lease bigint, turn bigint, generation integer, position integer, count integer, events bytea,
    standing text, detail bytea, release boolean, wake_at bigint, mail_seen bigint, yields boolean,
    busy_ms bigint, failed_attempts integer, state bytea, ending text, outcome bytea, next_id bigint,
    cascades boolean
);

-- What else a step does. By kind:
--   consume    removes mail number
--   child      starts run target of workflow name for effect number, with input payload
--   signal     sends signal name to run target for effect number
--   refuse     answers effect number with the failure in payload
--   cancel     asks run target to cancel
--   review     opens review number, about payload, until due
--   expired, withdrawn    close review number, if there is one
--   result     keeps payload as the result of activity name under key target
create type outlast.errand as (
    run bigint, kind text, number bigint, name text, target text, payload bytea, due bigint,
    by_reference boolean, detached boolean, trace text
);

create function outlast.start_children(errands outlast.errand[]) returns integer[] language plpgsql as $$
declare
    parents bigint[] := array(select distinct run from unnest(errands));
    starts outlast.start[] := array(
        select (e.target, e.name, case when e.by_reference then p.version end,
            case when e.by_reference then e.name end, e.payload, null, null, null, p.priority,
            null, null, null, 'none', null, e.run, e.number, e.detached, p.depth + 1, e.trace)::outlast.start
        from unnest(errands) with ordinality e
        join (select key, version, priority, depth from outlast.runs where key = any(parents)) p
            on p.key = e.run
        order by e.ordinality);
    versions integer[];
    outcomes text[];
begin
    select array_agg(outcome order by ordinality),
        array_agg(distinct version) filter (where outcome = 'created')
    into outcomes, versions from outlast.start_runs(starts) with ordinality;

    perform outlast.deliver(array(
        select (s.parent, 'failed', null, s.parent_effect, case outcomes[s.ordinality]
            when 'exists' then outlast.failure(
                'ConflictError', format('the run id %s is taken', to_json(s.id)))
            else outlast.failure(
                'UnknownWorkflowError', format('no version of %s takes new runs', to_json(s.workflow)))
            end)::outlast.letter
        from unnest(starts) with ordinality s
        where outcomes[s.ordinality] <> 'created' and (s.parent, s.parent_effect) is distinct from (
            select (r.parent, r.parent_effect) from outlast.runs r where r.id = s.id)));
    return versions;
end $$;

-- Returns the versions that gained children.
create function outlast.run_errands(errands outlast.errand[], max_signals integer, max_bytes bigint)
returns integer[] language plpgsql as $$
declare
    kinds text[] := array(select distinct kind from unnest(errands));
    errand outlast.errand;
    outcome text;
    versions integer[];
begin
    if 'child' = any(kinds) then
        versions := outlast.start_children(array(select e from unnest(errands) e where kind = 'child'));
    end if;
    if 'result' = any(kinds) then
        insert into outlast.keyed_results (activity, key, value)
        select name, target, payload from unnest(errands) where kind = 'result' order by name, target
        on conflict do nothing;
    end if;

    for errand in select * from unnest(errands) where kind not in ('child', 'result') loop
        case errand.kind
        when 'consume' then
            delete from outlast.inbox where run = errand.run and number = errand.number;
        when 'signal' then
            -- No caller's key can begin with a tab.
            outcome := outlast.send_signal(
                (errand.target, errand.name, errand.payload, null,
                 concat(chr(9), errand.run, ':', errand.number), 0, null, null),
                outlast.run_key(errand.target), max_signals, max_bytes);
            perform outlast.deliver(array[case
                when outcome in ('accepted', 'duplicate')
                then (errand.run, 'completed', null, errand.number, 'null')::outlast.letter
                else (errand.run, 'failed', null, errand.number, case outcome
                    when 'run_not_found' then outlast.failure(
                        'RunNotFoundError', format('there is no run %s', to_json(errand.target)))
                    when 'run_ended' then outlast.failure(
                        'RunEndedError', format('run %s has ended', to_json(errand.target)))
                    else outlast.failure(
                        'MailboxFullError',
                            format('run %s has too many unread signals', to_json(errand.target)))
                    end)::outlast.letter end]);
        when 'refuse' then
            perform outlast.deliver(
                array[(errand.run, 'failed', null, errand.number, errand.payload)::outlast.letter]);
        when 'cancel' then
            perform outlast.request_cancel(array[outlast.run_key(errand.target)], 'its parent cancelled it');
        when 'review' then
            insert into outlast.reviews (run, effect, name, subject, expires_at)
            values (errand.run, errand.number, errand.name, errand.payload, outlast.from_ms(errand.due))
            on conflict do nothing;
        when 'expired', 'withdrawn' then
            update outlast.reviews set status = errand.kind
            where run = errand.run and effect = errand.number and status || '' = 'pending';
        end case;
    end loop;
    return versions;
end $$;

-- Opens the next generation on the version that new runs get, if that has the run's workflow.
create function outlast.continue_run(step outlast.step) returns void language plpgsql as $$
declare
    r outlast.runs := (select r from outlast.runs r where r.key = step.run);
    route outlast.routes := outlast.hold_route((select workflow from outlast.versions where key = r.version));
    landing integer := outlast.routed(route, r.id);
begin
    if not exists (select from outlast.entries where version = landing and name = coalesce(r.entry, '')) then
        landing := r.version;
    end if;
    update outlast.runs set version = landing, continued_input = step.outcome, first_id = step.next_id
    where key = step.run;
    update outlast.open_runs set
        version = landing, generation = generation + 1, length = 0,
        cancel_requested = cancel_requested
            and exists (select from outlast.inbox where run = step.run and kind = 'cancel')
    where key = step.run;
    insert into outlast.closed_generations (run, generation) values (step.run, step.generation);
    update outlast.reviews
    set status = case when expires_at <= outlast.clock() then 'expired' else 'withdrawn' end
    where run = step.run and status || '' = 'pending';
    delete from outlast.progress where run = step.run;
    delete from outlast.snapshots where run = step.run;
end $$;

-- outcomes and has_mail follow the order of steps. versions and leased say whom to wake.
create function outlast.commit_steps(
    me bigint, steps outlast.step[], errands outlast.errand[], max_signals integer, max_bytes bigint,
    out outcomes text[], out has_mail boolean[], out versions integer[], out leased bigint[], out now bigint
) language plpgsql as $$
declare
    own bigint[];
    ending bigint[];
    cascading bigint[];
    others bigint[] := '{}';
    released bigint[];
    going_on outlast.step[];
    ends outlast.ending[];
    applied bigint[];
    step outlast.step;
    woken record;
begin
    now := outlast.to_ms(outlast.clock());
    select array_agg(run), array_agg(run) filter (where s.ending <> 'continued'),
        array_agg(run) filter (where cascades)
    into own, ending, cascading from unnest(steps) s;
    if ending is not null then
        others := outlast.parents(ending);
    end if;
    if cascading is not null then
        others := others || outlast.attached_children(cascading);
    end if;
    if cardinality(errands) > 0 then
        others := others || array(
            select outlast.run_key(target) from unnest(errands) where kind in ('signal', 'cancel'));
    end if;

    -- Every run that this transaction will write is locked here, at once and in the order of keys.
    with locked as materialized (
        select * from outlast.open_runs where key = any(own || others) order by key for update
    ), judged as materialized (
        select s.*, o.mail, case
            when o.worker = me and o.lease = s.lease and o.turn = s.turn then 'committed'
            when o.worker = me and o.lease = s.lease and o.turn < s.turn
                and o.generation = s.generation and o.length = s.position
            then case when s.yields and o.urgent_mail > s.mail_seen then 'interrupted' else 'new' end
            -- The lease is gone. If this very step gave it up, its events are in the journal.
            when s.release and s.events = (
                select j.events from outlast.journal j
                where j.run = s.run and j.generation = s.generation and j.position = s.position)
            then 'committed'
            else 'lost' end as verdict
        from unnest(steps) with ordinality s left join locked o on o.key = s.run
    ), written as (
        insert into outlast.journal (run, generation, position, count, events)
        select run, generation, position, count, events from judged where verdict = 'new' and count > 0
    )
    select array_agg(case verdict when 'new' then 'committed' else verdict end order by ordinality),
        array_agg(verdict <> 'lost' and (verdict = 'interrupted' or not release and mail > mail_seen)
            order by ordinality),
        array_agg(run) filter (where verdict = 'new'),
        array_agg(run) filter (where verdict = 'new' and cascades),
        array_agg(run)
            filter (where verdict = 'new' and release and coalesce(j.ending, 'continued') = 'continued'),
        array_agg((
            run, lease, turn, generation, position, count, null, standing, detail, release, wake_at,
            mail_seen, yields, busy_ms, failed_attempts, null, j.ending, outcome, next_id,
            cascades)::outlast.step)
            filter (where verdict = 'new' and coalesce(j.ending, 'continued') = 'continued'),
        array_agg((run, j.ending, outcome, count, busy_ms, failed_attempts)::outlast.ending)
            filter (where verdict = 'new' and j.ending <> 'continued')
    into outcomes, has_mail, applied, cascading, released, going_on, ends from judged j;

    if going_on is not null then
        update outlast.open_runs o set
            turn = s.turn, length = o.length + s.count, detail = s.detail,
            standing = case s.standing when 'paused' then 'running' else s.standing end,
            paused = o.paused or s.standing = 'paused' and o.checkpoint <> 'none',
            revision = o.revision + (s.count > 0 or s.standing <> o.standing
                or s.detail is distinct from o.detail or s.release and o.paused)::integer,
            crashes = case when s.count > 0 then 0 else o.crashes end,
            execution_ms = o.execution_ms + s.busy_ms,
            failed_attempts = o.failed_attempts + s.failed_attempts,
            worker = case when not s.release then me end,
            min_worker = case s.standing when 'blocked' then me + 1 else 0 end,
            due = case
                when not s.release then o.due
                when s.standing = 'blocked' then (
                    select outlast.clock() from outlast.workers w
                    where w.key > me and o.version = any(w.versions)
                        and w.expires_at > outlast.clock() limit 1)
                when s.standing in ('running', 'paused') or o.mail > s.mail_seen then outlast.clock()
                else outlast.from_ms(s.wake_at) end
        from unnest(going_on) s where o.key = s.run and o.key = any(applied);
    end if;
    for step in select * from unnest(steps) s where s.state is not null and s.run = any(applied) loop
        update outlast.runs set state = step.state where key = step.run;
    end loop;

    if cardinality(errands) > 0 then
        errands := array(select e from unnest(errands) e where e.run in (select unnest(applied)));
        versions := outlast.run_errands(errands, max_signals, max_bytes);
        others := others || array(
            select distinct run from unnest(errands) where kind in ('child', 'signal', 'refuse'));
    end if;
    if released is not null then
        for step in select * from unnest(going_on) s where s.ending = 'continued' loop
            perform outlast.continue_run(step);
        end loop;
    end if;
    if ends is not null then
        versions := versions || outlast.end_runs(ends);
    end if;
    if cascading is not null then
        perform outlast.request_cancel(outlast.attached_children(cascading), 'its parent was cancelled');
    end if;
    if cardinality(others || released) > 0 then
        woken := outlast.to_wake(others || released);
        versions := versions || woken.versions;
        -- A sender is woken only if an answer really came.
        leased := array(
            select o.key from (select key, mail from outlast.open_runs where key = any(woken.leased)) o
            left join unnest(steps) s on s.run = o.key where o.mail > coalesce(s.mail_seen, 0));
    end if;
end $$;

call outlast.pin_plans('run_errands', 'commit_steps');
alter function outlast.commit_steps set lock_timeout = '1s';

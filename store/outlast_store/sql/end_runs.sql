-- How a run ends, or continues as new. The caller has locked the runs, and those in told_of_ending.

-- Moves runs from open_runs to endings, and sends each outcome to the run's parent. Every run keeps its
-- unread signals, and a failed one its whole inbox, for a retry. Returns the versions in which a run may be
-- waiting for a slot that this frees.
create or replace function outlast.end_runs(ends outlast.ending[]) returns integer[] language plpgsql as $$
declare
    keys bigint[] := array(select run from unnest(ends));
    with_messages bigint[];
    asked bigint[];
    slots text[];
    freed integer[];
begin
    with ended as (
        delete from outlast.open_runs o using unnest(ends) e where o.key = e.run and o.key = any(keys)
        returning e.run, e.status, e.outcome, o.generation, o.length + e.events as length, o.revision, o.mail,
            o.last_started_at, o.execution_ms + e.busy_ms as execution_ms,
            o.failed_attempts + e.failed_attempts as failed_attempts, o.slot, o.version,
            case when position('"warnings":' in o.detail) > 0 then o.detail end as detail,
            outlast.may_have_signals(o.signals, o.generation, o.mail) as had_signals
    ), recorded as (
        insert into outlast.endings (
            run, status, outcome, ended_at, generation, length, revision, mail, last_started_at,
            execution_ms, failed_attempts, detail, had_signals, hints)
        select run, status, outlast.json_of(outcome), outlast.clock(), generation, length, revision + 1, mail,
            last_started_at, execution_ms, failed_attempts, detail, had_signals, outlast.hints_of(outcome)
        from ended
    ), totalled as (
        insert into outlast.totals (workflow, subject, change)
        select (select workflow from outlast.versions v where v.key = ended.version), status, count(*)
        from ended group by version, status
    ), withdrawn as (
        update outlast.reviews
        set status = case when expires_at <= outlast.clock() then 'expired' else 'withdrawn' end
        -- `|| ''` keeps the planner off reviews_by_status, which would read every run's pending reviews.
        where run = any(keys) and status || '' = 'pending'
    )
    select array_agg(run) filter (where mail > 0 and status <> 'failed'),
        array_agg(run) filter (where had_signals and (
            select true from outlast.requests q where q.run = ended.run and waiting limit 1)),
        array_agg(slot) filter (where slot is not null), array_agg(version) filter (where slot is not null)
    into with_messages, asked, slots, freed from ended;

    if with_messages is not null then
        delete from outlast.inbox where run = any(with_messages) and kind <> 'signal';
    end if;
    if asked is not null then
        perform outlast.fail_requests(asked);
    end if;
    perform outlast.deliver(array(
        select outlast.new_message(
            run => r.parent, kind => case e.status when 'completed' then 'completed' else 'failed' end,
            effect => r.parent_effect, payload => e.outcome)
        from unnest(ends) e
        -- `offset 0` keeps the subquery apart from the join, so that it reads runs by primary key.
        join (select key, parent, parent_effect from outlast.runs where key = any(keys) offset 0) r
            on r.key = e.run
        where r.parent is not null));
    if slots is not null then
        freed := freed || array(
            select key from outlast.versions where workflow = any(slots) and not forgotten);
    end if;
    return freed;
end $$;
call outlast.pin_plans('end_runs');

-- Opens the next generation on the version that new runs get. If that version lacks the run's workflow, the
-- run stays on its own. Only a worker of that version can tell whether it takes the state: see `stay`.
create or replace function outlast.continue_run(step outlast.step) returns void language plpgsql as $$
declare
    r outlast.runs := (select r from outlast.runs r where r.key = step.run);
    route outlast.routes := outlast.hold_route((select workflow from outlast.versions where key = r.version));
    landing integer := outlast.routed(route, r.id);
begin
    if not exists (select from outlast.entries where version = landing and name = coalesce(r.entry, '')) then
        landing := r.version;
    end if;
    update outlast.runs set
        version = landing, first_id = step.next_id, stay_reason = null,
        continued_input = outlast.json_of(step.outcome), continued_hints = outlast.hints_of(step.outcome)
    where key = step.run;
    update outlast.open_runs set
        version = landing, previous_version = nullif(r.version, landing),
        generation = generation + 1, length = 0, rules = 1,
        cancel_requested = cancel_requested
            and exists (select from outlast.inbox where run = step.run and kind = 'cancel')
    where key = step.run;
    insert into outlast.closed_generations (run, generation) values (step.run, step.generation);
    update outlast.reviews
    set status = case when expires_at <= outlast.clock() then 'expired' else 'withdrawn' end
    -- `|| ''` keeps the planner off reviews_by_status, which would read every run's pending reviews.
    where run = step.run and status || '' = 'pending';
    delete from outlast.progress where run = step.run;
    delete from outlast.snapshots where run = step.run;
end $$;

-- Gives a leased run back to the version that it continued from, and releases it, because the version that it
-- is on does not take its state. `outcome` is returned, retired, no_previous_version or lost.
create or replace function outlast.stay(
    me bigint, of_run bigint, token bigint, reason bytea, out outcome text, out previous integer
) language plpgsql set lock_timeout = '25ms' as $$
declare
    o outlast.open_runs;
begin
    select * into o from outlast.open_runs where key = of_run for update;
    previous := o.previous_version;
    if (o.worker, o.lease, o.length) is distinct from (me, token, 0) then
        outcome := 'lost';
    elsif previous is null or previous = o.version then
        outcome := 'no_previous_version';
    elsif not exists (select from outlast.open_versions where version = previous for key share) then
        outcome := 'retired';
    else
        outcome := 'returned';
        update outlast.runs set version = previous, stay_reason = reason where key = of_run;
        update outlast.open_runs set
            version = previous, previous_version = null, worker = null, due = outlast.clock(),
            standing = 'running', rules = 1, revision = revision + 1
        where key = of_run;
    end if;
end $$;
call outlast.pin_plans('stay');

-- The group commit: one commit of each of many runs, how each is fenced, and all that follows from it.

-- Each of `steps` is a commit row:
--   lease, turn            the numbers of the worker's calls that claimed the run, and that make this commit
--   generation, position   where in the journal the worker expects to append `events`, `count` of them
--   standing, detail       the run's new status
--   release, wake_at       whether the worker gives up the lease, and when the run is then due
--   mail_seen              the number of the last message that the worker has seen
--   yields                 whether an unseen cancel or review decision interrupts this commit
--   ending                 null, continued, or the run's final status
--   outcome                with an ending: the next generation's input, the result or the failure
--   cascades               whether to cancel the children that are still attached
--
-- `outcomes` (committed, interrupted, lost or busy) and `has_mail` follow the order of `steps`. `versions` and
-- `leased` say whom to notify. A commit is busy, and writes nothing, if another transaction has locked a run
-- that it would write. `wait` is that of lock_available.
create or replace function outlast.try_commit_steps(
    me bigint, steps outlast.step[], errands outlast.errand[], max_signals integer, max_bytes bigint,
    wait boolean,
    out outcomes text[], out has_mail boolean[], out versions integer[], out leased bigint[], out now bigint
) language plpgsql set lock_timeout = '25ms' as $$
declare
    own bigint[];
    ending bigint[];
    cascading bigint[];
    others bigint[] := '{}';
    busy bigint[];
    released bigint[];
    conditional bigint[];
    signalled bigint[];
    still_open outlast.step[];
    ends outlast.ending[];
    applied bigint[];
    commit_row outlast.step;
    woken record;
begin
    now := outlast.to_ms(outlast.clock());
    select array_agg(run), array_agg(run) filter (where s.ending <> 'continued'),
        array_agg(run) filter (where cascades)
    into own, ending, cascading from unnest(steps) s;
    if ending is not null then
        others := outlast.told_of_ending(ending);
    end if;
    if cascading is not null then
        others := others || outlast.attached_children(cascading);
    end if;
    if cardinality(errands) > 0 then
        others := others || array_remove(array(
            select outlast.addressee(e) from unnest(errands) e
            where kind in ('signal', 'cancel', 'request', 'answer')), null);
        conditional := array(select run from unnest(errands) where kind = 'unless_signal');
    end if;

    -- Every run that this transaction will write is locked here.
    busy := outlast.lock_available(own || others, wait);
    if cardinality(busy) > 0 then
        busy := array(select run from outlast.runs_written(steps, errands) where written = any(busy));
    end if;

    with locked as materialized (
        select * from outlast.open_runs where key = any(own)
    ), judged as materialized (
        select s.*, o.mail, o.signals, case
            when s.run = any(busy) then 'busy'
            -- The worker is repeating a commit whose reply was lost.
            when o.worker = me and o.lease = s.lease and o.turn = s.turn then 'committed'
            -- The fence: the same worker and lease, a later call, and a journal of the expected length.
            when o.worker = me and o.lease = s.lease and o.turn < s.turn
                and o.generation = s.generation and o.length = s.position
            then case
                when s.yields and o.urgent_mail > s.mail_seen then 'interrupted'
                when s.run = any(conditional) then case
                    when outlast.signal_forbids_ending(s.run, errands) then 'interrupted' else 'new' end
                else 'new' end
            -- The lease is gone. If an earlier try of this commit released it, its events are in the journal.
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
        array_agg(run) filter (where verdict = 'new' and j.ending = 'completed' and signals > 0),
        array_agg(run)
            filter (where verdict = 'new' and release and coalesce(j.ending, 'continued') = 'continued'),
        array_agg(outlast.new_commit_row(
            run => run, lease => lease, turn => turn, generation => generation, "position" => position,
            count => count, standing => standing, detail => detail, release => release, wake_at => wake_at,
            mail_seen => mail_seen, yields => yields, busy_ms => busy_ms, failed_attempts => failed_attempts,
            ending => j.ending, outcome => outcome, next_id => next_id, cascades => cascades))
            filter (where verdict = 'new' and coalesce(j.ending, 'continued') = 'continued'),
        array_agg(outlast.new_ending(
            run => run, status => j.ending, outcome => outcome, events => count, busy_ms => busy_ms,
            failed_attempts => failed_attempts))
            filter (where verdict = 'new' and j.ending <> 'continued')
    into outcomes, has_mail, applied, cascading, signalled, released, still_open, ends
    from judged j;

    if still_open is not null then
        update outlast.open_runs o set
            turn = s.turn, length = o.length + s.count, detail = s.detail,
            standing = case s.standing when 'paused' then 'running' else s.standing end,
            paused = o.paused or s.standing = 'paused' and o.checkpoint <> 'none',
            revision = o.revision + (s.count > 0 or s.standing <> o.standing
                or s.detail is distinct from o.detail or s.release and o.paused)::integer,
            execution_ms = o.execution_ms + s.busy_ms,
            failed_attempts = o.failed_attempts + s.failed_attempts,
            worker = case when not s.release then me end,
            rules = case when s.release and o.length + s.count = 0 then 1 else o.rules end,
            min_worker = case s.standing when 'blocked' then me + 1 else 0 end,
            due = case
                when not s.release then o.due
                when s.standing = 'blocked' then (
                    select outlast.clock() from outlast.workers w
                    where w.key > me and o.version = any(w.versions) and w.rules >= o.rules
                        and w.expires_at > outlast.clock() limit 1)
                when s.standing in ('running', 'paused') or o.mail > s.mail_seen then outlast.clock()
                else outlast.from_ms(s.wake_at) end
        from unnest(still_open) s where o.key = s.run and o.key = any(applied);
    end if;
    for commit_row in select * from unnest(steps) s where s.state is not null and s.run = any(applied) loop
        update outlast.runs
        set state = outlast.json_of(commit_row.state), state_hints = outlast.hints_of(commit_row.state)
        where key = commit_row.run;
    end loop;

    if cardinality(errands) > 0 then
        errands := array(select e from unnest(errands) e where e.run in (select unnest(applied)));
        versions := outlast.run_errands(errands, max_signals, max_bytes);
        others := others || array(
            select distinct run from unnest(errands) where kind in ('child', 'signal', 'request', 'refuse'));
    end if;
    if released is not null then
        for commit_row in select * from unnest(still_open) s where s.ending = 'continued' loop
            perform outlast.continue_run(commit_row);
        end loop;
    end if;
    if signalled is not null then
        perform outlast.consume_by_journal(s.run, s.generation, s.position) from unnest(steps) s
        where s.run = any(signalled)
            and s.run <> all(array(select run from unnest(errands) where kind = 'consume'))
            and (select true from outlast.inbox i where i.run = s.run and kind = 'signal' limit 1);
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
        -- A leased run is notified only if it has a message that its worker has not seen.
        leased := array(
            select o.key from (select key, mail from outlast.open_runs where key = any(woken.leased)) o
            left join unnest(steps) s on s.run = o.key where o.mail > coalesce(s.mail_seen, 0));
    end if;
end $$;
call outlast.pin_plans('try_commit_steps');

-- Pairs the run of each commit with every run that the commit would write: itself, the runs that it
-- answers, the children that it cancels, and those that it signals or asks.
create or replace function outlast.runs_written(steps outlast.step[], errands outlast.errand[])
returns table (run bigint, written bigint) language plpgsql stable as $$
begin
    return query
    select s.run, unnest(s.run
        || case when s.ending <> 'continued' then outlast.told_of_ending(array[s.run]) end
        || case when s.cascades then outlast.attached_children(array[s.run]) end)
    from unnest(steps) s
    union all
    select e.run, outlast.addressee(e) from unnest(errands) e
    where e.kind in ('signal', 'cancel', 'request', 'answer');
end $$;

-- try_commit_steps for release 0.1.0. Its workers know no busy commit, so this waits for the locks. They also
-- rely on a commit with events to clear the run's count of crashes.
create or replace function outlast.commit_steps(
    me bigint, steps outlast.step[], errands outlast.errand[], max_signals integer, max_bytes bigint,
    out outcomes text[], out has_mail boolean[], out versions integer[], out leased bigint[], out now bigint
) language plpgsql set lock_timeout = '1s' as $$
begin
    perform outlast.lock_runs(array(select written from outlast.runs_written(steps, errands)));
    select * into outcomes, has_mail, versions, leased, now
    from outlast.try_commit_steps(me, steps, errands, max_signals, max_bytes, true);
    if 'busy' = any(outcomes) then
        raise lock_not_available using message = 'a run is locked';
    end if;
    update outlast.open_runs set crashes = 0 where crashes > 0 and key = any(array(
        select run from unnest(steps) with ordinality where count > 0 and outcomes[ordinality] = 'committed'));
end $$;
call outlast.pin_plans('commit_steps');

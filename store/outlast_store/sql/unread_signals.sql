-- Keeping every acknowledged signal in sight: one that the workflow has not read is in `inbox` or in
-- `refused_signals` until its run is pruned. Past a limit, refused signals are only counted.

-- False only for a run that has no signal in either table. A retry resets `signals`, but not `mail`.
create or replace function outlast.may_have_signals(signals integer, generation integer, mail bigint)
returns boolean language sql immutable
return signals > 0 or generation > 0 and mail > 0;

-- JSON with the version's signal `patterns`, and the run's unread signals in `groups` by name: the 20 that
-- came first, the refused before the others. `reason` is that of the latest refusal, in base64. Null for a
-- run with no such signal.
create or replace function outlast.count_unread_signals(of_run bigint, of_version integer)
returns text language plpgsql stable as $$
begin
    return (select json_build_object(
        'groups', json_agg(g),
        'patterns', (select signal_patterns from outlast.versions where key = of_version)
    ) from (
        select name, count(*) + sum(omitted)::bigint as count, outlast.to_ms(max(received_at)) as last_at,
            case when refused then (
                select translate(encode(reason, 'base64'), chr(10), '') from outlast.refused_signals r
                where r.run = of_run and r.number = max(s.number)) end as reason
        from (
            select number, name, received_at, omitted, true as refused
            from outlast.refused_signals where run = of_run
            union all
            select number, name, received_at, 0, false from outlast.inbox where run = of_run and kind = 'signal'
        ) s
        group by name, refused order by refused desc, min(number) limit 20) g having count(*) > 0);
end $$;
call outlast.pin_plans('count_unread_signals');

-- Keeps a run's first 1,000 refused signals, up to `max_bytes`, and the latest of each name. The others are
-- counted in the latter's `omitted`. Refusing new signals instead would let one bad sender shut out good ones.
create or replace function outlast.trim_refused_signals(of_run bigint, max_bytes bigint)
returns void language plpgsql as $$
begin
    with ranked as (
        select number, max(number) over (partition by name) as latest,
            count(*) over earlier > 1000 or sum(octet_length(payload)) over earlier > max_bytes as is_over
        from outlast.refused_signals where run = of_run window earlier as (order by number)
    ), removed as (
        delete from outlast.refused_signals s using ranked r
        where s.run = of_run and s.number = r.number and r.is_over and r.number < r.latest
        returning r.latest, s.omitted
    )
    update outlast.refused_signals s set omitted = s.omitted + r.count
    from (select latest, sum(omitted + 1) as count from removed group by latest) r
    where s.run = of_run and s.number = r.latest;
end $$;
call outlast.pin_plans('trim_refused_signals');

-- Whether a signal has come that forbids the run's ending: see the commit action `unless_signal`. If so, new
-- signals wait until the worker's next commit, or a steady stream of them would refuse every try.
-- The caller has locked the run. Being volatile, this sees what was committed while it waited for that lock.
create or replace function outlast.signal_forbids_ending(of_run bigint, errands outlast.errand[])
returns boolean language plpgsql volatile as $$
declare
    action outlast.errand;
begin
    for action in select * from unnest(errands) e where e.run = of_run and e.kind = 'unless_signal' loop
        if exists (
            select from outlast.inbox
            where run = of_run and number > action.number and kind = 'signal' and name = action.name)
        then
            update outlast.open_runs set ending_turn = turn where key = of_run;
            return true;
        end if;
    end loop;
    return false;
end $$;
call outlast.pin_plans('signal_forbids_ending');

-- Workers of release 0.1.0 do not say which signals the commit that completes a run has read. This finds out
-- from the journal, and removes those from the inbox, so that they do not show as unread. `first` is the
-- position of that commit.
--
-- Events are matched as text, since Postgres cannot take JSON apart that has a NUL in some payload.
create or replace function outlast.consume_by_journal(of_run bigint, of_generation integer, first integer)
returns void language plpgsql as $$
declare
    chunk record;
    event text;
    request text[];
    answered bigint[] := '{}';
    id bigint;
begin
    for chunk in
        select position, events from outlast.journal
        where run = of_run and generation = of_generation order by position desc
    loop
        for event in
            select value::text from json_array_elements(convert_from(chunk.events, 'UTF8')::json)
            with ordinality order by ordinality desc
        loop
            id := substring(event from '^\{"type":"effect_completed","at":\d+,"id":(\d+)');
            -- After a retry, a signal that had been read comes again as an answer, and not as a signal.
            if id is not null and chunk.position = first
                and not exists (select from outlast.inbox where run = of_run and effect = id)
            then
                answered := answered || id;
            end if;
            request := regexp_match(event, '^\{"type":"(\w+)","id":(\d+),"name":("(?:[^"\\]|\\.)*")');
            continue when request is null or request[2]::bigint <> all(answered);
            answered := array_remove(answered, request[2]::bigint);
            if request[1] = 'signal_awaited' then
                delete from outlast.inbox where run = of_run and number = (
                    select min(number) from outlast.inbox
                    where run = of_run and kind = 'signal' and name = request[3]::json #>> '{}');
            end if;
        end loop;
        exit when cardinality(answered) = 0;
    end loop;
exception when data_exception then
    null;  -- A journal that cannot be read must not keep the run from ending. Its signals all stay.
end $$;
call outlast.pin_plans('consume_by_journal');

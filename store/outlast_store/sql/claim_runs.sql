-- How a worker claims due runs. Nothing here waits for the lock of a run.
--
-- A queue is the unleased runs of one version, gate and priority, ordered by due time. The gate is the
-- workflow's name for a run that waits under a limit on concurrent runs, and otherwise empty.

-- How many more runs the limit of a gate allows. `run` is any run that waits at the gate.
create or replace function outlast.free_slots(gate text, run bigint) returns bigint language plpgsql as $$
begin
    return (select max_concurrent_runs from outlast.runs where key = run)
        - (select count(*) from outlast.open_runs where slot = free_slots.gate);
end $$;

-- Returns `most` if that many runs hold a slot of the gate, and otherwise null.
create or replace function outlast.limit_if_reached(gate text, most integer)
returns integer language plpgsql stable as $$
begin
    return (select most from outlast.open_runs where slot = limit_if_reached.gate having count(*) >= most);
end $$;
call outlast.pin_plans('limit_if_reached');

-- Returns the first run of each queue of a version, leaving out gates with no free slot. That costs one index
-- descent per queue, however many runs sleep in it. `room` is null where there is no limit. Runs under rules
-- that the worker does not know are left out. If `for_worker` is the key of no worker, as when `backlog` asks,
-- runs under all rules are included.
create or replace function outlast.queues(of_version integer, for_worker bigint)
returns table (gate text, priority integer, due timestamptz, head bigint, room bigint) language plpgsql as $$
declare
    known_rules smallint := coalesce((select rules from outlast.workers where key = for_worker), 32767);
begin
    gate := '';
    priority := -2147483648;
    loop
        -- Both branches ask the same. The first reads the index open_runs_queue_of_first_rules, so that a worker
        -- of release 0.1.0 does not step over every run under later rules. `num_nulls(o.worker) = 1` means
        -- `o.worker is null`. Only that index spells its condition so, which leaves the planner no other choice.
        if known_rules = 1 then
            select o.gate, o.priority, o.due, o.key into gate, priority, due, head from outlast.open_runs o
            where o.version = of_version and (o.gate, o.priority) > (queues.gate collate "C", queues.priority)
                and num_nulls(o.worker) = 1 and o.due is not null and not o.paused
                and o.min_worker <= for_worker and o.rules = 1
            order by o.gate, o.priority, o.due limit 1;
        else
            select o.gate, o.priority, o.due, o.key into gate, priority, due, head from outlast.open_runs o
            where o.version = of_version and (o.gate, o.priority) > (queues.gate collate "C", queues.priority)
                and o.worker is null and o.due is not null and not o.paused
                and o.min_worker <= for_worker and o.rules <= known_rules
            order by o.gate, o.priority, o.due limit 1;
        end if;
        exit when not found;
        room := case when gate <> '' then outlast.free_slots(gate, head) end;
        if room is null or room > 0 then
            return next;
        end if;
    end loop;
end $$;
call outlast.pin_plans('queues');

-- Leases up to `most` due runs to the worker `me`. `token` is the number of this call, and becomes the number
-- of their leases. `next_due` says when the worker should claim again.
create or replace function outlast.claim_runs(
    me bigint, token bigint, versions integer[], most integer,
    out claims outlast.claim[], out now bigint, out next_due bigint
) language plpgsql as $$
declare
    queue record;
    keys bigint[] := '{}';
    queued integer[] := '{}';
    share integer;
    newest bigint[];
    shared_priority integer;
    known_rules smallint;
    buckets int4range;
    noise integer := abs(hashint8(token) / 2);
begin
    claims := '{}';
    now := outlast.to_ms(outlast.clock());
    -- The lock keeps other workers from removing this one as dead while it gains leases.
    select rules into known_rules from outlast.workers
    where key = me and expires_at > outlast.clock() for key share;
    if not found then
        return;
    end if;

    for queue in
        select v as version, q.*, count(*) filter (where q.due <= outlast.clock()) over (
            partition by q.priority order by q.due, q.head rows between current row and unbounded following
        ) as sharing
        from unnest(versions) v, outlast.queues(v, me) q
        order by q.priority desc, q.due, q.head
    loop
        next_due := least(next_due, outlast.to_ms(queue.due));
        queued := array_remove(queued, queue.version) || queue.version;
        continue when queue.due > outlast.clock() or cardinality(keys) >= most;
        -- If queues shared this claim, a backlog remains, so a lower priority must not take what is left.
        continue when queue.priority < shared_priority and cardinality(keys) > 0;
        if queue.gate <> '' then
            -- A claim takes from one queue per gate: free_slots cannot yet see the slots that it has taken.
            continue when cardinality(keys) > 0 and exists (
                select from outlast.open_runs where key = any(keys) and gate = queue.gate);
            continue when not pg_try_advisory_xact_lock(
                'outlast.open_runs'::regclass::oid::integer, hashtext(queue.gate));
            queue.room := greatest(outlast.free_slots(queue.gate, queue.head), 0);
        end if;
        buckets := outlast.buckets_of(queue.version, me);
        if buckets is not null then
            -- What is due may all be for the other side of a staged roll, so it is no reason to claim at once.
            next_due := greatest(next_due, now + 250);
            continue when isempty(buckets);
        end if;
        share := most - cardinality(keys);
        -- A queue with a backlog, such as many timers at once, shares the claim with the other due queues of
        -- its priority, and gives an eighth of its share to its newest runs. Shares are rounded up or down at
        -- random, so that small claims keep those proportions on average.
        if queue.due < outlast.clock() - interval '1s' then
            if queue.sharing > 1 then
                shared_priority := queue.priority;
            end if;
            share := (share + noise % queue.sharing) / queue.sharing;
            if queue.gate = '' then
                newest := array(
                    select key from outlast.open_runs
                    where version = queue.version and gate = '' and priority = queue.priority
                        and due between queue.due and outlast.clock() and worker is null and not paused
                        and min_worker <= me and rules <= known_rules
                        and (buckets is null or outlast.bucket(key) <@ buckets)
                    order by due desc limit (share + noise / queue.sharing % 8) / 8 for update skip locked);
                keys := keys || newest;
                share := share - cardinality(newest);
            end if;
        end if;
        -- Starting at `queue.due` passes over the overdue runs that this worker cannot serve.
        keys := keys || array(
            select key from outlast.open_runs
            where version = queue.version and gate = queue.gate and priority = queue.priority
                and due between queue.due and outlast.clock() and worker is null and not paused
                and min_worker <= me and rules <= known_rules and key <> all(keys)
                and (buckets is null or outlast.bucket(key) <@ buckets)
            order by due limit least(share, queue.room) for update skip locked);
    end loop;
    if cardinality(keys) = 0 then
        return;
    end if;

    with claimed as (
        update outlast.open_runs o set
            worker = me, lease = token, turn = token, min_worker = 0,
            rules = case when o.length = 0 then known_rules else o.rules end,
            -- free_leases counts a crash only against a 'running' run. A run that has been in a crash before
            -- is not 'running' until a commit says so, since it may first have to wait to be tried alone.
            standing = case when o.crashes > 0 then 'retrying' else 'running' end,
            slot = coalesce(nullif(o.gate, ''), o.slot), gate = '', revision = o.revision + 1,
            last_started_at = outlast.clock(), deadline = coalesce(o.deadline, outlast.clock() + r.timeout)
        -- `offset 0` keeps the subquery apart from the join, so that it reads runs by primary key.
        from (select * from outlast.runs where key = any(keys) offset 0) r
        where o.key = r.key and o.key = any(keys)
        returning o.priority, o.due, o.key, outlast.new_claim(
            run => o.key, id => r.id, workflow => r.workflow, version => o.version, entry => r.entry,
            generation => o.generation,
            -- After the input and its hints come the bytes 0 and 1 and the metadata, if the journal lacks it.
            -- A worker that knows only the first rules can read neither.
            input => outlast.packed(
                case when o.length > 0 then 'null' else outlast.packed(
                    coalesce(r.continued_input, r.input),
                    case when known_rules = 1 then null
                        when r.continued_input is null then r.input_hints else r.continued_hints end) end,
                case when known_rules > 1 and (o.length = 0 or o.rules = 1)
                    then decode('01', 'hex') || r.metadata end),
            first_id => r.first_id, depth => r.depth, length => o.length,
            deadline => outlast.to_ms(o.deadline), crashes => o.crashes,
            has_mail => o.mail > 0
                and (select true from outlast.inbox i where i.run = o.key limit 1) is not null,
            mail => o.mail, checkpoint => o.checkpoint, detail => o.detail, due => outlast.to_ms(o.due),
            created => outlast.to_ms(r.created_at), trace => r.trace) as claim
    )
    select array_agg(claim order by priority desc, due, key) into claims from claimed;
    select outlast.to_ms(min(q.due)) into next_due from unnest(queued) v, outlast.queues(v, me) q;
end $$;
call outlast.pin_plans('claim_runs');

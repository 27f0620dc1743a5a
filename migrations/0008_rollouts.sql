-- What people and the operator ask of a rollout.

-- The last word of a person about a version as a canary. The planner weighs it by its time.
create table outlast.decisions (
    version integer primary key references outlast.versions,
    verb text not null check (verb in ('promote', 'promote_fully', 'abort')),
    actor text,
    decided_at timestamptz not null
);

-- Only a worker of the target has the code to replay a run with, so a move is asked for here.
create table outlast.move_requests (
    run bigint not null,
    target integer not null,
    dry_run boolean not null,
    source integer not null,
    automatic boolean not null,
    actor text,
    outcome text not null default 'waiting' check (outcome in ('waiting', 'fits', 'stays')),
    -- Runs that differ at the same place share a reason. The detail is this run's own.
    reason text,
    detail text,
    due timestamptz not null default outlast.clock(),
    primary key (run, target, dry_run)
);

create index move_requests_queue on outlast.move_requests (target, due) where outcome = 'waiting';
create index move_requests_by_source on outlast.move_requests (source, target, dry_run);

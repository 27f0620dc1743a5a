-- Shared workers: which versions the workers of a WorkflowSet serve.

-- A pool is the workers of one source of a set, and is named by that source's digest. They serve the versions
-- that are listed here for it, and no others. A row may come before its version is registered.
create table outlast.assignments (
    workflow text not null,
    hash text not null,
    pool text not null,
    workflow_set text not null,
    -- 'outdated' is a source that the version is leaving. It serves until the 'main' one is ready.
    role text not null check (role in ('main', 'canary', 'outdated')),
    -- How many workers the version asks for.
    replicas integer not null,
    -- What the host names of the pool's workers contain.
    marker text not null,
    since timestamptz not null,
    -- The operator's own JSON.
    source bytea not null,
    primary key (workflow, hash, pool)
);

create index assignments_by_pool on outlast.assignments (pool);

-- So that a set finds the workflows that have left its code and still drain, after a lost namespace.
alter table outlast.rollout_states add column workflow_set text;

-- What lets the operator rebuild a namespace from Postgres, and stage a new source under one hash.

-- One row. A backup carries it along, and a schema that is made anew gets another.
create table outlast.identity (
    id uuid primary key default gen_random_uuid()
);

insert into outlast.identity default values;

-- What a version's workers are started from. `body` is the operator's own JSON, and `needs` lists the images,
-- Secrets and other objects that it names.
create table outlast.sources (
    version integer primary key references outlast.versions,
    digest text not null,
    body bytea not null,
    needs bytea not null
);

-- The operator's record of a workflow's rollout: how far a canary has come, and the verdict on it.
create table outlast.rollout_states (
    workflow text primary key,
    body bytea not null
);

-- Divides a version's runs between its workers. Those whose host name contains `marker` are canary workers,
-- and claim `weight` percent of the runs. `weight` is null while no roll is staged. The row outlasts the roll,
-- so that canary workers which have yet to stop claim nothing.
create table outlast.shares (
    version integer primary key references outlast.versions,
    marker text not null,
    weight integer check (weight between 0 and 100)
);

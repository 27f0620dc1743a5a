-- What failed and why, how many runs started and ended when, and which runs were erased.
-- Triggers fill these tables, so they also hold what earlier releases write: see sql/stored_counts.sql.

-- One row for each failed run. `cause` is a digest of the error's type and place, and `types` has the types
-- of the error and of all its causes.
create table outlast.failures (
    run bigint primary key,
    ended_at timestamptz not null,
    cause bigint not null,
    version integer not null,
    workflow text collate "C" not null,
    types text[] not null
);

create index failures_by_cause on outlast.failures (cause, (-run));
create index failures_by_type on outlast.failures using gin (types);
create index failures_by_age on outlast.failures (ended_at);

-- How many of the stored runs started, or ended with a status, in the minute or the hour that begins `at`.
-- Their keys lie between `first_key` and `last_key`, which tells a listing by time where to look.
create table outlast.run_counts (
    grain text collate "C" not null check (grain in ('minute', 'hour')),
    at timestamptz not null,
    workflow text collate "C" not null,
    deployed_as text collate "C" not null,
    subject text collate "C" not null,
    runs bigint not null,
    first_key bigint,
    last_key bigint,
    primary key (grain, at, workflow, deployed_as, subject)
) with (fillfactor = 90);

-- What has yet to be added to run_counts. Writers only append here, so they share no row.
create table outlast.run_count_changes (
    at timestamptz not null,
    workflow text collate "C" not null,
    version integer not null,
    subject text collate "C" not null,
    change bigint not null,
    first_key bigint,
    last_key bigint,
    key bigint generated always as identity primary key
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000, vacuum_truncate = false);

create index runs_by_age on outlast.runs (created_at);

alter table outlast.endings
    add column erased_at timestamptz,
    -- The id of a child that was erased from this run's journal, which can then no longer be replayed.
    add column erased_child text;

-- The run that stored the result. Null for those stored before this column was added.
alter table outlast.keyed_results add column run bigint;

create index keyed_results_by_run on outlast.keyed_results (run) where run is not null;

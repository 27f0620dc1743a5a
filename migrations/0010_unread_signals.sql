-- What a run shows of its unread signals and warnings, and what lets it stay on its version.

-- Signals whose payload the workflow's type refused. They leave the inbox, so that no worker reads them
-- again. The foreign key removes them with their run, also when an earlier release prunes it.
create table outlast.refused_signals (
    run bigint not null references outlast.runs on delete cascade,
    number bigint not null,
    name text not null,
    payload bytea not null,
    received_at timestamptz not null,
    reason bytea not null,
    -- How many earlier signals of this name were removed to keep the table bounded. They still count.
    omitted bigint not null default 0,
    primary key (run, number)
);

-- Globs of the signal names that the version waits for. Null where they are not known.
alter table outlast.versions add column signal_patterns text[];

-- Why the present generation is not on the version that new runs get.
alter table outlast.runs add column stay_reason bytea;

alter table outlast.open_runs
    -- For as long as `turn` has this value, the worker is trying again to end the run, and signals wait.
    add column ending_turn bigint,
    -- The version that the run continued from. While the journal is empty, the run may have to go back to it.
    add column previous_version integer;

create index open_runs_by_previous_version on outlast.open_runs (previous_version)
    where previous_version is not null;

alter table outlast.endings
    -- The run's last detail, if it holds warnings.
    add column detail bytea,
    -- Null for a run that ended before this column was added.
    add column had_signals boolean;

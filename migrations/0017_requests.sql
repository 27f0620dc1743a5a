-- Requests to runs, and their answers.

-- A request is a signal whose row in `inbox` has its ticket in `effect`. The ticket is a digest of the channel
-- and the idempotency key. The foreign key removes a request with its run, also when an earlier release
-- prunes that.
create table outlast.requests (
    run bigint not null references outlast.runs on delete cascade,
    ticket bigint not null,
    name text not null,
    -- A digest of the payload. Null where any payload may repeat the request.
    fingerprint bigint,
    -- They tell a repeat from a payload of another class that has the same JSON.
    payload_hints bytea,
    received_at timestamptz not null default outlast.clock(),
    -- It has no answer, and its run is open.
    waiting boolean not null default true,
    -- The run that has yet to be told the outcome, and its effect. Null for a client.
    caller bigint,
    caller_effect bigint,
    answered_at timestamptz,
    -- The kind of message that tells a calling run the `answer`: completed for a reply, or failed.
    outcome text,
    answer bytea,
    hints bytea,
    primary key (run, ticket)
);

create index requests_waiting on outlast.requests (run) where waiting;
create index requests_by_age on outlast.requests (answered_at) where answered_at is not null;

-- The names that the version's inbox loops read, with * for computed ones. Null if its workers are of release
-- 0.1.0, which cannot answer a request.
alter table outlast.versions add column channels text[];

-- Builds rows of the composite types by field name. The planner inlines these calls, so they cost nothing at
-- run time, as long as each stays one plain SQL expression, not strict and with no settings.

-- A message for a run's inbox.
create or replace function outlast.new_message(
    run bigint, kind text, payload bytea, name text = null, effect bigint = null
) returns outlast.letter language sql immutable
return row(run, kind, name, effect, payload)::outlast.letter;

-- A request to start a run. `checked` is the digest of the JSON Schema that the caller validated the input
-- against. The input of a child is not validated here.
create or replace function outlast.new_start(
    id text, workflow text, input bytea, priority integer, checkpoint text, detached boolean, depth integer,
    version integer = null, entry text = null, checked bigint = null, metadata bytea = null,
    tags bigint[] = null, delay interval = null, start_at timestamptz = null, timeout interval = null,
    actor text = null, parent bigint = null, parent_effect bigint = null, trace text = null
) returns outlast.start language sql immutable
return row(
    id, workflow, version, entry, input, checked, metadata, tags, priority, delay, start_at, timeout,
    checkpoint, actor, parent, parent_effect, detached, depth, trace)::outlast.start;

-- `checked` is the digest of the JSON Schema that the caller validated the payload against. `key` is the
-- idempotency key, and `fingerprint` the digest of the payload.
create or replace function outlast.new_signal(
    run_id text, name text, payload bytea, checked bigint = null, key text = null,
    fingerprint bigint = null, actor text = null, revision bigint = null
) returns outlast.signal language sql immutable
return row(run_id, name, payload, checked, key, fingerprint, actor, revision)::outlast.signal;

-- What a worker is told about a run that it has just leased.
create or replace function outlast.new_claim(
    run bigint, id text, workflow text, version integer, entry text, generation integer, input bytea,
    first_id bigint, depth integer, length integer, deadline bigint, crashes integer, has_mail boolean,
    mail bigint, checkpoint text, detail bytea, due bigint, created bigint, trace text
) returns outlast.claim language sql immutable
return row(
    run, id, workflow, version, entry, generation, input, first_id, depth, length, deadline, crashes,
    has_mail, mail, checkpoint, detail, due, created, trace)::outlast.claim;

-- One run's part of a group commit. commit_and_fence.sql explains the fields.
create or replace function outlast.new_commit_row(
    run bigint, lease bigint, turn bigint, generation integer, "position" integer, count integer,
    standing text, detail bytea, release boolean, wake_at bigint, mail_seen bigint, yields boolean,
    busy_ms bigint, failed_attempts integer, ending text, outcome bytea, next_id bigint, cascades boolean,
    events bytea = null, state bytea = null
) returns outlast.step language sql immutable
return row(
    run, lease, turn, generation, "position", count, events, standing, detail, release, wake_at, mail_seen,
    yields, busy_ms, failed_attempts, state, ending, outcome, next_id, cascades)::outlast.step;

-- How a run ended. `events`, `busy_ms` and `failed_attempts` are what its last commit adds.
create or replace function outlast.new_ending(
    run bigint, status text, outcome bytea, events integer, busy_ms bigint, failed_attempts integer
) returns outlast.ending language sql immutable
return row(run, status, outcome, events, busy_ms, failed_attempts)::outlast.ending;

-- What is known of the deaths that count against a run. worker/outlast_worker/quarantine.py weighs it.

alter table outlast.workers add column renewed_at timestamptz;

-- These mean something only while `crashes` is above zero.
alter table outlast.open_runs
    -- The workers that were taken for dead. One that turns out to be alive takes its crash back.
    add column crashed_workers bigint[],
    -- How long the run was leased before such a death, at the longest.
    add column crashed_after interval,
    -- How many runs, this one included, were as likely to have caused the last death.
    add column suspects integer,
    -- What the last worker itself said, if it knew that this run had stopped it.
    add column crash_cause text;

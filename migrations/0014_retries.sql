-- The release of Outlast that last registered the version. Release 0.1.0 does not say. A retry asks no more of
-- a version than its workers can do.
alter table outlast.versions add column release text;

-- A `resume` message ends a run's backoff. No row can break the wider check, so none is read for it.
alter table outlast.inbox drop constraint inbox_kind_check,
    add constraint inbox_kind_check
        check (kind in ('signal', 'completed', 'failed', 'decision', 'cancel', 'resume')) not valid;

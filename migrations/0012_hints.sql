-- Hints say what a payload's JSON cannot, such as which of a model's fields were unset. They are null for most
-- payloads. Each is a column of its own, so that earlier releases go on reading plain JSON.

alter table outlast.runs add column input_hints bytea, add column continued_hints bytea,
    add column state_hints bytea;
alter table outlast.endings add column hints bytea;
alter table outlast.inbox add column hints bytea;
alter table outlast.signal_keys add column hints bytea;
alter table outlast.progress add column hints bytea;
alter table outlast.keyed_results add column hints bytea;

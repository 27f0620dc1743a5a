-- A worker is offered only the runs whose journals it can replay.

-- The number of the rules that the present generation is written under. It is 1 until the generation has
-- begun, since any worker may begin it.
alter table outlast.open_runs add column rules smallint not null default 1;

-- The highest number of rules that the worker knows. Release 0.1.0 does not say, and knows only the first.
alter table outlast.workers add column rules smallint not null default 1;

-- open_runs_queue for workers that know only the first rules, so that they need not step over every run that
-- sleeps under later ones. `num_nulls(worker) = 1` means `worker is null`. Spelled differently, it keeps the
-- planner from using either index in place of the other.
create index open_runs_queue_of_first_rules on outlast.open_runs (version, gate, priority, due)
    where rules = 1 and num_nulls(worker) = 1 and due is not null and not paused;

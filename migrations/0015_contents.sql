-- What each version's hash covers, and which version goes on with a hash of release 0.1.0.

-- `units` has a digest for each function, class and constant. `changes` says how they differ from those of
-- the version that was current when this one was first registered.
-- `environment` has a digest, keyed by `secret`, of each value that the first worker read from outside its
-- source. `differing` names the values of which the latest worker had another.
-- `released_sources` has a digest of each of the latest sources whose hash of release 0.1.0 has been computed.
create table outlast.contents (
    version integer primary key references outlast.versions,
    units bytea not null,
    changes text not null,
    secret bytea not null,
    environment bytea not null,
    differing text[] not null default '{}',
    released_sources text[] not null default '{}'
);

-- Release 0.1.0 computed hashes in another way. `version` is the first whose source it would have given `hash`.
create table outlast.released_hashes (
    workflow text not null,
    hash text not null,
    version integer not null references outlast.versions,
    primary key (workflow, hash)
);

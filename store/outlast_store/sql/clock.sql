-- The database's time, which all leases and timers use.

-- Every statement reads the time here, so that a test can move it by replacing this function.
create or replace function outlast.clock() returns timestamptz language sql stable
return statement_timestamp();

-- Workers count time in milliseconds since the Unix epoch.
create or replace function outlast.to_ms(moment timestamptz) returns bigint language sql stable
return floor(extract(epoch from moment) * 1000)::bigint;

create or replace function outlast.from_ms(ms bigint) returns timestamptz language sql stable
return to_timestamp(ms / 1000.0::float8);

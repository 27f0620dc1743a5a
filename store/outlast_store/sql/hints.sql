-- The composite types cannot gain fields, so a payload and its hints pass through them as one bytea: the JSON,
-- then a zero byte and the hints if there are any. JSON holds no zero byte. Tables keep the two apart.

create or replace function outlast.json_of(packed bytea) returns bytea language sql immutable
return case position(decode('00', 'hex') in packed) when 0 then packed
    else substring(packed for position(decode('00', 'hex') in packed) - 1) end;

create or replace function outlast.hints_of(packed bytea) returns bytea language sql immutable
return substring(packed from nullif(position(decode('00', 'hex') in packed), 0) + 1);

create or replace function outlast.packed(payload bytea, hints bytea) returns bytea language sql immutable
return case when hints is null then payload else payload || decode('00', 'hex') || hints end;

-- The cause of a failure: which error it was, and which line raised it. This is SQL so that it also serves
-- the runs that workers of earlier releases end.

-- The cause is the first error in the chain that does more than pass on another. Its place is the innermost
-- frame outside installed packages, or else the innermost of all.
--
-- `digest` leaves out the file's folder and, if the line's text is known and whole, its number. So one bug is
-- one cause on every version that has it.
create or replace function outlast.cause_of(
    outcome bytea, out digest bigint, out types text[], out type text, out message text,
    out file text, out line integer, out function text, out code text
) language plpgsql immutable as $$
declare
    failure jsonb;
    cause jsonb;
    frames text[];
    frame text;
    place text;
begin
    begin
        -- jsonb cannot hold NUL.
        failure := replace(convert_from(outcome, 'UTF8'), '\u0000', '\ufffd')::jsonb;
    exception when data_exception or program_limit_exceeded then
        failure := null; -- Whatever was stored, the run's ending must not fail for it.
    end;
    types := '{}';
    while jsonb_typeof(failure) = 'object' loop
        types := types || left(coalesce(failure->>'type', ''), 200);
        if cause is null and (failure->'cause' is null or failure->>'type' not in (
            'ActivityError', 'ChildError', 'SignalError', 'SideEffectError', 'ExceptionGroup',
            'BaseExceptionGroup'))
        then
            cause := failure;
        end if;
        failure := failure->'cause';
    end loop;
    type := coalesce(cause->>'type', 'Unknown');
    message := coalesce(cause->>'message', '');

    frames := string_to_array(chr(10) || (cause->>'traceback'), chr(10) || '  File "');
    for position in reverse coalesce(cardinality(frames), 0)..2 loop
        place := split_part(frames[position], chr(10), 1);
        continue when place !~ '", line [0-9]{1,9}, in ';
        frame := coalesce(frame, frames[position]);
        if place !~ '^<|[/\\](site|dist)-packages[/\\]|[/\\]lib[/\\]python3' then
            frame := frames[position];
            exit;
        end if;
    end loop;
    place := split_part(frame, chr(10), 1);
    file := split_part(place, '", line ', 1);
    place := split_part(place, '", line ', -1);
    line := split_part(place, ',', 1)::integer;
    function := split_part(place, ', in ', 2);
    code := nullif(btrim(split_part(frame, chr(10), 2)), '');
    digest := ('x' || left(encode(sha256(convert_to(concat_ws(
        chr(10), type, split_part(file, '/', -1), function,
        case when code is null or right(code, 1) = '(' then line::text else code end), 'UTF8')), 'hex'), 12)
    )::bit(48)::bigint;
end $$;

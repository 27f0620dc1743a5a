"""Keeps a time's zone, of which JSON holds only the offset."""

from datetime import datetime, time, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic_core import TzInfo

from outlast._values.hints import Hint

LOST_ZONE = "this time loses its zone, and keeps only its offset from UTC; use zoneinfo.ZoneInfo"


def zone_hint(moment: datetime | time) -> Hint | None:
    zone, name = _key_of(moment), _name_of_offset(moment)
    return Hint(zone=zone, offset_name=name, fold=moment.fold) if zone or name or moment.fold else None


def in_zone(moment: datetime | time, hint: Hint) -> datetime | time:
    """Where the zone is unknown, or its rules have changed, the instant stays at its fixed offset."""
    zone, offset = moment.tzinfo, moment.utcoffset()
    try:
        if hint.zone:
            zone = ZoneInfo(hint.zone)
        elif hint.offset_name and offset is not None:
            zone = timezone(offset, hint.offset_name)
        zoned = moment.replace(tzinfo=zone, fold=hint.fold)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return moment
    return zoned if zoned.utcoffset() == offset else moment


def loses_zone(value: datetime | time, copy: datetime | time) -> bool:
    """Whether the value's offset depends on the date, and that of the copy will not, even with its hint."""
    return _varies(value) and not _varies(in_zone(copy, zone_hint(value) or Hint()))


def _varies(moment: datetime | time) -> bool:
    try:
        return moment.tzinfo is not None and moment.tzinfo.utcoffset(None) is None
    except (AttributeError, TypeError):  # The user's own class expects a datetime.
        return True


def _key_of(moment: datetime | time) -> str:
    """The zone's name in the IANA database, or "" if it does not tell."""
    zone = moment.tzinfo
    if isinstance(zone, ZoneInfo):
        return zone.key or ""
    if not type(zone).__module__.startswith("dateutil."):
        return ""
    # dateutil keeps the file that it read. The folder differs between machines, and must not reach a digest.
    key = str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]
    return "" if key.startswith("/") else key


def _name_of_offset(moment: datetime | time) -> str:
    """The name that a fixed offset was given, such as the "CET" of `astimezone()`."""
    if moment.tzinfo is None or isinstance(moment.tzinfo, TzInfo | ZoneInfo) or _varies(moment):
        return ""
    try:
        name, offset = moment.tzname(), moment.utcoffset()
    except NotImplementedError:
        return ""
    return name if name and offset is not None and name != timezone(offset).tzname(None) else ""

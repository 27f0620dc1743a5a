"""Which library names make a value depend on more than the source, when they are used at import.

The check has tables of its own, which may change from one release to the next. These may not.
"""

import enum
from dataclasses import dataclass
from typing import Any

from outlast._code.names import MISSING
from outlast._code.paths import Code
from outlast._code.project import is_outlast, is_standard


class Level(enum.IntEnum):
    """How much of a live value is the same wherever the source is imported."""

    SPELLED = 0
    """All of it, so its contents are hashed."""
    COMPUTED = 1
    """The code in it. A library or a path had a hand in its data, so its derivation is hashed instead."""
    VARYING = 2
    """None. It is a cache that runs fill, or an optional import, so only its derivation is hashed."""
    OUTSIDE = 3
    """None. It came from the environment or a file, so only its derivation is hashed, and it is reported."""


@dataclass(frozen=True)
class Input:
    """One use of a library name in a derivation. `callee` is the live function or class, if it is called."""

    at: Code
    name: str
    level: Level
    callee: Any = MISSING


# A name also covers its attributes, and the longest match decides.
_TABLE: list[tuple[Level, str, str]] = [
    (Level.OUTSIDE, "", "os sys platform socket time random secrets getpass locale pwd tempfile argparse"),
    (Level.OUTSIDE, "", "builtins.open builtins.input io.open codecs.open gzip.open fileinput shelve dbm"),
    (
        Level.OUTSIDE,
        "",
        "configparser sqlite3 subprocess urllib.request importlib.resources pkgutil.get_data",
    ),
    (Level.OUTSIDE, "", "netrc runpy shutil sysconfig tarfile zipfile"),
    (
        Level.OUTSIDE,
        "",
        "multiprocessing.cpu_count pathlib.Path.home pathlib.Path.cwd",
    ),
    (Level.OUTSIDE, "uuid", "uuid1 uuid4 uuid6 uuid7 uuid8 getnode"),
    (Level.OUTSIDE, "datetime", "datetime.now datetime.utcnow datetime.today date.today"),
    (Level.OUTSIDE, "", "decouple dotenv dynaconf environ environs omegaconf starlette.config"),
    (Level.OUTSIDE, "", "boto3 httpx redis requests"),
    (Level.COMPUTED, "", "glob importlib inspect mimetypes pkgutil zoneinfo.available_timezones"),
    (Level.COMPUTED, "builtins", "__file__ __import__ __name__ __package__ __path__ __spec__ dir hash id"),
    (Level.COMPUTED, "os", "listdir scandir walk path.abspath path.realpath"),
    (Level.COMPUTED, "", "random.Random sys.modules"),
    (Level.SPELLED, "os", "sep fspath path.basename path.dirname path.join path.normpath path.split"),
    (Level.SPELLED, "", "os.path.splitext sys.float_info sys.intern sys.maxsize time.strptime"),
    (Level.SPELLED, "", "annotated_types attr attrs msgspec pydantic pydantic_core typing_extensions"),
]
_LEVELS = {
    f"{module}.{name}" if module else name: level for level, module, names in _TABLE for name in names.split()
}
# The methods of paths and times that read more than their object.
_METHOD_LEVELS = {
    **dict.fromkeys(("exists", "is_dir", "is_file", "open", "read_bytes", "read_text"), Level.OUTSIDE),
    **dict.fromkeys(("absolute", "expanduser", "glob", "iterdir", "resolve", "rglob"), Level.COMPUTED),
    **dict.fromkeys(("astimezone", "fromtimestamp", "timestamp"), Level.COMPUTED),
}
_READ_WITHOUT_A_CALL = ("os.environ", "sys.", "builtins.__", "time.timezone", "time.tzname", "os.name")


def level_of(name: str, *, is_called: bool) -> Level:
    """What using this dotted library name makes of a value. Only naming a function changes nothing."""
    if is_outlast(name) or not (is_called or name.startswith(_READ_WITHOUT_A_CALL)):
        return Level.SPELLED
    prefix = name
    while prefix and prefix not in _LEVELS:
        prefix = prefix.rpartition(".")[0]
    return _LEVELS.get(prefix, Level.SPELLED if is_standard(name) else Level.COMPUTED)


def level_of_method(name: str) -> Level:
    return _METHOD_LEVELS.get(name, Level.SPELLED)

"""Decides whether a call into a library is worth a warning.

Well-known pure functions are in a table. For any other, a bounded scan of its bytecode looks for the clock,
the environment and I/O. A distribution that is not published is taken to be the user's own, and is always
reported: an edit to it would change a workflow and make no version.
"""

import dis
import inspect
import re
import sys
import types
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from outlast._code import frameworks
from outlast._code.check import rules
from outlast._code.check.origins import origin_of
from outlast._code.hashing.values import wrapped_by
from outlast._code.mutability import LITERALS
from outlast._code.names import MISSING, attribute_of, is_proxy
from outlast._code.project import is_standard, owner_of, project_of

# A name also covers its attributes, and the longest match decides. A reason marks an exception.
_TABLE: list[tuple[str | None, str, str]] = [
    (None, "", "babel.numbers cronsim dateutil humanize idna inflection jinja2.Template jmespath markdown"),
    (None, "", "markupsafe more_itertools numpy orjson packaging pandas phonenumbers pycountry pytz regex"),
    (None, "", "scipy simplejson slugify toolz ujson unidecode yaml yarl jwt.encode werkzeug.datastructures"),
    (None, "django", "core.exceptions core.validators db.models template.defaultfilters utils.dateparse"),
    (None, "django.utils", "datastructures duration encoding functional html http safestring text"),
    (None, "django.utils.timezone", "is_aware is_naive timedelta datetime"),
    (None, "", "sqlalchemy sqlmodel"),
    ("reads the clock", "humanize", "naturaldate naturalday naturaltime"),
    (
        "reads the clock",
        "",
        "django.template.defaultfilters.timesince pandas.Timestamp.today pandas.Timestamp.utcnow",
    ),
    ("uses the time zone of the worker's machine", "dateutil.tz", "tzlocal"),
    ("uses the file system", "numpy", "fromfile genfromtxt load loadtxt memmap save savetxt savez"),
    ("reads the project's URL patterns", "django.urls", "resolve reverse reverse_lazy"),
    ("reads template files", "", "django.template.loader flask.render_template"),
    ("calls receivers that the hash cannot find", "", "blinker django.dispatch pluggy pyee"),
]
_VERDICTS = {f"{module}.{name}".lstrip("."): why for why, module, names in _TABLE for name in names.split()}
_NETWORK_CLIENT = re.compile(
    r"^Requires-Dist: (aiohttp|botocore|grpcio|httpx|requests|urllib3)\b[^;\n]*$", re.M
)
_PUBLISHED = re.compile(r"^(Classifier|Home-page|Project-URL): (?!UNKNOWN)", re.M)
_SCAN_LIMIT = 200
"""Functions. A call that reaches more is too large to vouch for."""
_scans: dict[int, tuple[Any, str | None]] = {}
"""By id, with the object itself, which keeps that id from being used again."""


def doubt_about(name: str, value: Any) -> str | None:
    """None if the library's callable is pure. Otherwise what it does, or "" if that is not known."""
    prefix = name.replace("()", "")
    if prefix.startswith("pandas.read_"):
        return "reads a file or a database"
    while prefix and prefix not in _VERDICTS:
        prefix = prefix.rpartition(".")[0]
    if prefix:
        return _VERDICTS[prefix]
    if doubt := doubt_about_source(name.partition(".")[0]):
        return doubt
    # The method of an object that the project configured may do anything that its arguments say.
    return _scanned(value) if "()" not in name and _is_python(value) else ""


def doubt_about_source(package: str) -> str | None:
    metadata = _metadata(attribute_of(sys.modules.get(package, MISSING), "__file__"))
    if metadata is not None and (not _PUBLISHED.search(metadata) or "Classifier: Private ::" in metadata):
        return "is in a distribution whose code is not in the hash"
    return None


@lru_cache(maxsize=256)
def _metadata(file: Any) -> str | None:
    """The metadata of the distribution that installed a file. Empty unless it came from an index."""
    owner = owner_of(Path(file).absolute()) if isinstance(file, str) else None
    if owner is None:
        return None
    if (Path(owner) / "direct_url.json").exists():
        return ""
    files = (Path(owner) / name for name in ("METADATA", "PKG-INFO"))
    return next((each.read_text("utf-8", "replace") for each in files if each.is_file()), "")


def _is_python(value: Any) -> bool:
    return not is_proxy(value) and bool(list(_functions_of(value))) and not inspect.iscoroutinefunction(value)


def _scanned(start: Any) -> str | None:
    if id(start) not in _scans:
        _scans[id(start)] = start, _scan(start)
    return _scans[id(start)][1]


def _scan(start: Any) -> str | None:
    pending, seen = deque(_functions_of(start)), {id(start)}
    if _NETWORK_CLIENT.search(_metadata(pending[0].__code__.co_filename) or ""):
        return ""
    for _ in range(_SCAN_LIMIT):
        if not pending:
            return None
        for value in _globals_used(pending.popleft()):
            if id(value) in seen or type(value) in LITERALS:
                continue
            seen.add(id(value))
            if frameworks.is_django_settings(value):
                return "reads Django's settings"
            if is_proxy(value):
                return ""
            if isinstance(value, type) and issubclass(value, BaseException):
                continue
            origin = origin_of(project_of(frozenset()), value)
            rule = origin and not isinstance(value, types.ModuleType) and rules.rule_for(origin.name, None)
            if rule and rule.kind not in ("thread", "dynamic"):
                return "reads the environment" if rule is rules.ENVIRONMENT else rule.fault
            if origin and not is_standard(origin.name) and not rules.is_safe_library_name(origin.name):
                is_native = isinstance(value, types.BuiltinFunctionType)
                if is_native or isinstance(value, types.ModuleType):
                    return ""
                pending += _functions_of(value if callable(value) and origin.name[-1] != ")" else type(value))
    return ""


def _functions_of(value: Any, depth: int = 0) -> Iterator[types.FunctionType]:
    """The Python functions that calling a library's function or class, and using the result, may run."""
    if type(value) is types.FunctionType and not is_standard(str(value.__globals__.get("__name__"))):
        yield value
    if depth > 3:
        return
    if isinstance(value, type) and not depth:
        for base in (each for each in value.__mro__ if not is_standard(each.__module__)):
            for member in vars(base).values():
                yield from _functions_of(member, depth + 1)
    else:
        for inner in wrapped_by(value):
            yield from _functions_of(inner, depth + 1)


def _globals_used(function: types.FunctionType) -> Iterator[Any]:
    """The objects that a function names by a global, or an import, and the attributes read from it."""
    codes = [function.__code__]
    for code in codes:
        codes += (each for each in code.co_consts if isinstance(each, types.CodeType))
        value, imported = MISSING, {}
        for instruction in dis.get_instructions(code):
            name, operation = instruction.argval, instruction.opname
            if operation in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                is_owner = issubclass(type(value), types.ModuleType | type)
                found = attribute_of(value, name) if is_owner else MISSING
                if type(found) is types.ClassMethodDescriptorType:  # As `datetime.now` is.
                    found = getattr(value, name)
                if found is not MISSING:
                    value = found
                    continue
            if operation == "STORE_FAST" and type(value) is types.ModuleType:
                imported[name], value = value, MISSING
            if value is not MISSING:
                yield value
            value = MISSING
            if operation == "LOAD_GLOBAL":
                value = function.__globals__.get(name, open if name == "open" else MISSING)
            elif operation == "IMPORT_NAME":
                value = sys.modules.get(name) or types.ModuleType(name or "relative")
            elif operation.startswith("LOAD_FAST"):
                value = imported.get(name, MISSING)

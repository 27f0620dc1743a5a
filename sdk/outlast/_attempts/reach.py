"""Guesses which resources a function uses, from the names in its code and in the code that those lead to.

`get()` cannot wait for an async resource on the event loop, so resources are opened before their users run.
A guess that misses one only costs a restart: see `resources.py`. Nothing here runs any of the user's code.
"""

import contextlib
import dis
import functools
import importlib
import importlib.machinery
import importlib.util
import re
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from outlast._definitions.activity import ActivityDefinition
from outlast._definitions.resource import ResourceDefinition
from outlast._engine.call_sites import is_users
from outlast._model.errors import ResourceError

_LARGEST_TABLE = 200
_DEFINES_ONE = re.compile(rb"^@(outlast\.)?(resource|around_attempt)\b", re.MULTILINE)


class Reach:
    def __init__(self, functions: Iterable[Any]) -> None:
        self.resources: list[ResourceDefinition] = []
        self.unloaded: dict[str, None] = {}
        """The modules that reached functions would import."""
        pending = list(functions)
        self._packages = {str(getattr(each, "__module__", "")).partition(".")[0] for each in pending}
        seen: dict[int, Any] = {}
        for value in pending:  # The list grows meanwhile.
            if id(value) not in seen:
                seen[id(value)] = value
                pending += self._parts(value)

    def is_own(self, module: str, file: object) -> bool:
        """Whether a module is the application's, and no library's. The application may be installed too."""
        if not isinstance(file, str) or not is_users(file):
            return False
        return module.partition(".")[0] in self._packages or not file.startswith(_installed())

    def _is_own_class(self, cls: type) -> bool:
        name = str(cls.__module__)
        return self.is_own(name, _namespace(sys.modules.get(name)).get("__file__"))

    def _parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if issubclass(kind, ResourceDefinition):
            self.resources.append(value)
        elif issubclass(kind, ActivityDefinition):
            return [value.fn]
        elif kind is types.FunctionType:
            return self._named_by(value)
        elif kind is types.MethodType:
            return [value.__func__, value.__self__]
        elif kind is functools.partial:
            return [value.func, value.args, value.keywords]
        elif kind in (staticmethod, classmethod, property):
            return [value.fget if kind is property else value.__func__]
        elif kind in (dict, list, tuple) and len(value) <= _LARGEST_TABLE:
            return list(value.values() if kind is dict else value)
        elif issubclass(kind, type):
            return [*vars(value).values(), *value.__bases__] if self._is_own_class(value) else ()
        elif self._is_own_class(kind):
            return [kind, *_namespace(value).values()]
        return ()

    def _named_by(self, fn: types.FunctionType) -> Iterator[Any]:
        yield from (vars(fn).get("__wrapped__"), fn.__defaults__, fn.__kwdefaults__)
        if not self.is_own(str(fn.__globals__.get("__name__")), fn.__code__.co_filename):
            return
        for cell in fn.__closure__ or ():
            with contextlib.suppress(ValueError):  # It is empty.
                yield cell.cell_contents
        codes = list(_with_nested(fn.__code__))
        names = dict.fromkeys(name for code in codes for name in code.co_names)
        imported = [name for code in codes for name in _imports(code, fn.__globals__.get("__package__"))]
        self.unloaded |= dict.fromkeys(name for name in imported if name not in sys.modules)
        namespaces = [fn.__globals__, *(_namespace(sys.modules.get(name)) for name in imported)]
        for namespace in namespaces:  # The list grows meanwhile.
            for value in (namespace[name] for name in names if name in namespace):
                if not issubclass(type(value), types.ModuleType):
                    yield value
                elif not any(_namespace(value) is each for each in namespaces):
                    namespaces.append(_namespace(value))


def import_lazy_definitions(functions: list[Any]) -> None:
    """Imports the modules that these functions import as they run, if they define a resource or a hook."""
    reach = Reach(functions)
    for name in reach.unloaded:
        if (file := _file_of(name)) and reach.is_own(name, file):
            source = Path(file).read_bytes()
            if b"outlast" in source and _DEFINES_ONE.search(source):
                try:
                    importlib.import_module(name)
                except Exception as error:
                    problem = " ".join(f"{type(error).__name__}: {error}".split())
                    raise ResourceError(
                        f"{name}, which defines a resource or a hook, raised {problem}"
                    ) from error


def _file_of(module: str) -> str | None:
    """As `importlib.util.find_spec`, but it does not import the packages above."""
    path: list[str] | None = None
    parts, file = module.split("."), None
    for depth, part in enumerate(parts, 1):
        if (loaded := sys.modules.get(".".join(parts[:depth]))) is not None:
            path, file = list(_namespace(loaded).get("__path__", ())), None
        elif (spec := importlib.machinery.PathFinder.find_spec(part, path)) is not None:
            path, file = list(spec.submodule_search_locations or ()), spec.origin
        else:
            return None
    return file if file and file.endswith(".py") else None


def _imports(code: types.CodeType, package: str | None) -> Iterator[str]:
    """With `from a import b` comes `a.b` too, which may be a module."""
    if dis.opmap["IMPORT_NAME"] not in code.co_code[::2]:  # Disassembling is slow.
        return
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with contextlib.suppress(ImportError):
                module = importlib.util.resolve_name("." * level.argval + step.argval, package)
                yield from (module, *(f"{module}.{name}" for name in names.argval or ()))


def _with_nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_nested(constant)


def _namespace(value: object) -> dict[str, Any]:
    """Not through `vars`, which would load a lazy module or a proxy."""
    try:
        found = object.__getattribute__(value, "__dict__")
    except AttributeError:
        return {}
    return found if type(found) is dict else {}


@functools.cache
def _installed() -> tuple[str, ...]:
    own = (path for path in sys.path if path.endswith(("site-packages", "dist-packages")))
    return (sysconfig.get_path("stdlib"), *own)

"""Which modules are project code.

Code belongs to the project unless it is the standard library, Outlast, or installed by a distribution
other than the workflow's own. A file's owner is the distribution that installed it, or None. The path of
the project's folder plays no part, so a checkout, a frozen copy, a mounted ConfigMap and a package in an
image all give the same answer.
"""

import json
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from outlast._code.failure import import_error
from outlast._code.source import Source

_OUTLAST = frozenset(f"outlast{part}" for part in ("", "_api", "_cli", "_operator", "_store", "_worker"))
_SITE_FOLDERS = frozenset({"site-packages", "dist-packages"})
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


@dataclass(eq=False)
class Module:
    """A loaded module with its source. A package with no `__init__.py` has no file."""

    name: str
    file: Path | None
    namespace: dict[str, Any] = field(repr=False)

    @cached_property
    def content(self) -> bytes:
        """The file as it was imported, where its loader has kept it."""
        if self.file is None:
            return b""
        loader: Any = self.namespace.get("__loader__")
        content = getattr(loader, "source", None)
        try:
            if not isinstance(content, bytes):
                content = loader.get_data(str(self.file)) if hasattr(loader, "get_data") else None
            return self.file.read_bytes() if content is None else content
        except OSError as error:
            raise import_error(self.name, error, self.file.parent) from error

    @cached_property
    def source(self) -> Source:
        try:
            return _parsed(self.content, str(self.file or self.name))
        except (SyntaxError, ValueError) as error:
            raise import_error(self.name, error, self.file.parent if self.file else Path.cwd()) from error

    @property
    def top(self) -> str:
        return self.name.partition(".")[0]


class Project:
    """The modules of these owners, and those that no distribution installed."""

    def __init__(self, owners: frozenset[str | None]) -> None:
        self._owners = owners | {None}
        self._modules: dict[int, Module | None] = {}
        self._held: dict[Path, bool] = {}
        self.imported_lazily: set[str] = set()
        """The modules that only `lazily` has imported."""

    def module(self, namespace: dict[str, Any]) -> Module | None:
        """The module with these globals, project code or not. None for Outlast, or with no source."""
        known = self._modules.get(id(namespace))
        if known is None:
            name, file = str(namespace.get("__name__")), namespace.get("__file__")
            if is_outlast(name):
                return None
            if isinstance(file, str) and file.endswith(".py"):
                known = Module(name, Path(file).absolute(), namespace)
            elif file is None and namespace.get("__path__") is not None and not is_standard(name):
                known = Module(name, None, namespace)
            self._modules[id(namespace)] = known
        return known

    def named(self, name: str) -> Module | None:
        return self.module(namespace_of(sys.modules[name])) if name in sys.modules else None

    def holds(self, module: Module) -> bool:
        """Whether the module is project code."""
        return module.file is None or self.holds_file(module.file)

    def follows(self, module: Module, user: Module | None) -> bool:
        """Whether the analysis follows a name from the module `user` into `module`.

        It does for project code, and within a library that it entered by an `@outlast.pure` function.
        """
        return self.holds(module) or (user is not None and module.top == user.top)

    def holds_file(self, file: Path) -> bool:
        if file not in self._held and self._owners == {None} and not _SITE_FOLDERS.isdisjoint(file.parts):
            self._held[file] = False  # The common case by far, and the test below is slow.
        if file not in self._held:
            standard = file.is_relative_to(_STANDARD_LIBRARY) and not _SITE_FOLDERS & {*file.parts}
            self._held[file] = not standard and self._is_owned(file)
        return self._held[file]

    def loaded(self) -> list[Module]:
        """The project's modules in this process, in the order in which their imports ended."""
        spaces = (namespace_of(loaded) for name, loaded in list(sys.modules.items()) if not is_standard(name))
        modules = dict.fromkeys(filter(None, map(self.module, spaces)))
        return [module for module in modules if module.file and self.holds(module) and _exists(module)]

    def lazily(self, lookup: Callable[[str], Any], name: str) -> Any:
        """Calls a module's `__getattr__`, and notes the modules that it imports."""
        before = set(sys.modules)
        try:
            return lookup(name)
        finally:
            self.imported_lazily |= sys.modules.keys() - before

    def _is_owned(self, file: Path) -> bool:
        site = _site_of(file)
        if site and not any(owner and Path(owner).is_relative_to(site) for owner in self._owners):
            return False  # Spares reading the records of every installed distribution.
        return owner_of(file) in self._owners


@cache
def project_of(owners: frozenset[str | None]) -> Project:
    return Project(owners)


def is_outlast(name: str) -> bool:
    return name.partition(".")[0] in _OUTLAST


def is_standard(name: str) -> bool:
    return name.partition(".")[0] in sys.stdlib_module_names


def is_test(module: Module) -> bool:
    parts = module.name.split(".")
    return any(part in ("conftest", "tests") or part.startswith("test_") for part in parts) or (
        parts[-1].endswith("_test")
    )


def namespace_of(module: object) -> dict[str, Any]:
    """A module's globals, read without triggering the import of a lazily loaded module."""
    try:
        namespace = object.__getattribute__(module, "__dict__")
    except AttributeError:
        return {}
    return namespace if isinstance(namespace, dict) else {}


def owner_of(file: Path) -> str | None:
    """The metadata folder of the distribution that installed a file, editable or not."""
    site = _site_of(file)
    # `pip install --target` leaves its records in an ordinary folder.
    for folder in [site] if site else file.parents:
        relative = file.relative_to(folder)
        for metadata, listed in _records(folder):
            if relative.as_posix() in listed or relative.parts[0] in listed:
                return metadata
    if site:
        return str(site)
    editable = [(folder, metadata) for folder, metadata in _editable() if file.is_relative_to(folder)]
    return max(editable)[1] if editable else None


def _site_of(file: Path) -> Path | None:
    return next((folder for folder in file.parents if folder.name in _SITE_FOLDERS), None)


@cache
def _records(folder: Path) -> list[tuple[str, frozenset[str]]]:
    try:
        lists = [*folder.glob("*.dist-info/RECORD")]
        if folder.name in _SITE_FOLDERS:  # Elsewhere an egg-info is only what a build left behind.
            lists += folder.glob("*.egg-info/top_level.txt")
        return [
            (str(file.parent), frozenset(row.split(",")[0] for row in file.read_text("utf-8").splitlines()))
            for file in sorted(lists)
        ]
    except (OSError, ValueError):
        return []


@cache
def _editable() -> list[tuple[Path, str]]:
    found = []
    for distribution in distributions():
        origin = json.loads(distribution.read_text("direct_url.json") or "{}")
        if origin.get("dir_info", {}).get("editable"):
            found.append((Path(unquote(urlsplit(origin["url"]).path)), f"editable:{origin['url']}"))
    return found


def _exists(module: Module) -> bool:
    """A module whose file has gone must not stop the inspection of code that never reaches it."""
    return "content" in vars(module) or bool(module.file and module.file.exists())


@lru_cache(maxsize=1024)
def _parsed(content: bytes, file: str) -> Source:
    return Source(content, file)

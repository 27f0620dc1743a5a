"""Imports a project's modules, and keeps their source so that the code that runs is the code that is
hashed.

One project is importable at a time. Entering another, or the same one after an edit, unloads its modules.
"""

import hashlib
import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from outlast._code.target import Location
from outlast._workflow.decorators import Workflow

_entrypoints: WeakKeyDictionary[Workflow[Any, Any], tuple[str, Path]] = WeakKeyDictionary()


class ExactLoader(SourceFileLoader):
    """Compiles a module from its source, never from the bytecode cache, and keeps that source for the
    hash.

    Python validates the cache by the file's size and its time in whole seconds, so it can miss an edit.
    """

    source: bytes | None = None

    def get_code(self, fullname: str) -> CodeType:
        self.source = self.get_data(self.path)
        if b"\0" in self.source:  # Python's own message names neither the file nor the fix.
            cause = "it holds null bytes, as UTF-16 does: save it as UTF-8"
            raise SyntaxError(cause, (self.path, 1, 1, None))
        return self.source_to_code(self.source, self.path)


class _ProjectFinder:
    """Gives the modules under one root to `ExactLoader`, and forgets them when the project changes."""

    def __init__(self) -> None:
        self._root: Path | None = None
        self._added: list[str] = []
        self._loaders: list[ExactLoader] = []

    def enter(self, location: Location) -> None:
        if location.root != self._root or any(map(_is_stale, self._loaders)):
            self.leave()
        self._root = location.root
        in_package = (location.file.parent / "__init__.py").is_file()
        for folder in map(str, [location.root] if in_package else [location.file.parent, location.root]):
            if folder not in sys.path:
                sys.path.insert(0, folder)
                self._added.append(folder)
        if self not in sys.meta_path:
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def leave(self) -> None:
        for loader in self._loaders:
            name = loader.name
            if getattr(sys.modules.get(name), "__loader__", None) is loader:
                del sys.modules[name]
            # Packages with no __init__.py have no loader of ours, yet hold on to their modules.
            while name := name.rpartition(".")[0]:
                if getattr(sys.modules.get(name), "__file__", "") is None:
                    del sys.modules[name]
        sys.path[:] = [folder for folder in sys.path if folder not in self._added]
        self._root, self._added, self._loaders = None, [], []

    def loader(self, name: str, file: str) -> ExactLoader:
        self._loaders.append(ExactLoader(name, file))
        return self._loaders[-1]

    def find_spec(
        self, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(fullname, path, target)
        if spec and spec.origin and self._root and type(spec.loader) is SourceFileLoader:
            file = Path(spec.origin)
            if file.is_relative_to(self._root) and not {"site-packages", "dist-packages"} & {*file.parts}:
                top = fullname.partition(".")[0]
                if top not in sys.stdlib_module_names and top != "outlast":
                    spec.loader = self.loader(fullname, spec.origin)
        return spec


_finder = _ProjectFinder()


def enter_project(location: Location) -> None:
    """Makes that project's modules importable, and forgets those of the project before it."""
    importlib.invalidate_caches()
    _finder.enter(location)


def note_loaded_from(workflow: Workflow[Any, Any], target: str, file: Path) -> None:
    _entrypoints[workflow] = target, file


def loaded_from(workflow: Workflow[Any, Any]) -> tuple[str, Path | None]:
    """The TARGET that loaded the workflow, and its file. With none, `module:function` and None."""
    fn = getattr(workflow.fn, "func", workflow.fn)
    return _entrypoints.get(workflow) or (f"{fn.__module__}:{fn.__qualname__}", None)


def import_module(location: Location) -> ModuleType:
    name = ".".join(location.parts)
    if _is_importable(location):
        return importlib.import_module(name)
    # The file's name is taken (email.py) or is not a module name (order-flow.py), so make one up.
    name = "_outlast_target_" + hashlib.sha256(bytes(location.file)).hexdigest()[:12]
    package = location.parts[:-1]
    if package and all(map(str.isidentifier, package)) and _is_free(package[0], location.root):
        name = f"{importlib.import_module('.'.join(package)).__name__}.{name}"
    if name not in sys.modules:
        spec = spec_from_file_location(name, location.file, loader=_finder.loader(name, str(location.file)))
        assert spec and spec.loader
        sys.modules[name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _is_importable(location: Location) -> bool:
    shadowed = (location.file.with_suffix("") / "__init__.py").is_file()
    plain = not any("." in part for part in location.parts)
    return plain and not shadowed and _is_free(location.parts[0], location.root)


def _is_free(top: str, root: Path) -> bool:
    """Whether importing this top-level name gives what lies in `root`."""
    if top in sys.stdlib_module_names:
        return False
    spec = sys.modules[top].__spec__ if top in sys.modules else importlib.util.find_spec(top)
    places = spec and (spec.submodule_search_locations or [spec.origin or ""])
    return any(Path(place).parent.resolve() == root.resolve() for place in places or ())


def _is_stale(loader: ExactLoader) -> bool:
    try:
        return loader.source is not None and loader.source != Path(loader.path).read_bytes()
    except OSError:
        return True

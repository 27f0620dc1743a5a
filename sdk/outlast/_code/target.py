"""Finds a TARGET's file and project root, without importing any of it."""

import ast
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

from outlast._code.failure import target_error

GRAPH_SUFFIXES = (".yaml", ".yml", ".json")


@dataclass(frozen=True)
class Location:
    """A TARGET's module, and the folder that its imports start from."""

    root: Path
    """The project root. A copy of this folder holds the TARGET and the project code beside it."""
    file: Path
    parts: tuple[str, ...]
    """The module's name, split at the dots."""
    function: str | None

    @property
    def is_graph(self) -> bool:
        return self.file.suffix.lower() in GRAPH_SUFFIXES

    @property
    def relative(self) -> str:
        """The same TARGET for a process that works in the root, or in a copy of it."""
        file = self.file.relative_to(self.root).as_posix()
        return f"{file}:{self.function}" if self.function else file


def locate(target: str) -> Location:
    """Find `file.py` or `some.module`, each with an optional `:function`, or a graph file."""
    where, function = split_target(target)
    if not where:
        raise target_error(f"TARGET {target!r} names no file or module: write flows.py or shop.flows")
    path = Path(os.path.normpath(Path(where).expanduser().absolute()))
    parts = tuple(where.split("."))
    if path.is_file() and (path.suffix == ".py" or path.suffix.lower() in GRAPH_SUFFIXES):
        return _locate_file(path, function)
    if (path / "__init__.py").is_file():
        return _locate_file(path / "__init__.py", function)
    if all(part.isidentifier() for part in parts) and (found := _locate_module(parts, function)):
        return found
    if path.is_dir():
        raise target_error(f"{where} is a folder with no __init__.py: name a Python file in it")
    if path.exists():
        raise target_error(
            f"{where} is not a Python file: its name must end in .py, or for a graph in .yaml or .json"
        )
    if where.endswith((".py", *GRAPH_SUFFIXES)) or "/" in where:
        raise target_error(f"there is no file {where} (looked for {path})")
    raise target_error(f"there is no module {where!r} in {Path.cwd()} or among the installed packages")


def split_target(target: str) -> tuple[str, str | None]:
    """Splits `file_or_module:function`. A colon that is part of a path does not split it."""
    where, colon, function = target.strip().rpartition(":")
    if not colon or "/" in function or function.lower().endswith((".py", *GRAPH_SUFFIXES)):
        return target.strip(), None
    return where, function or None


def _given_root() -> Path | None:
    given = os.environ.get("OUTLAST_PROJECT_ROOT")
    return Path(os.path.normpath(Path(given).absolute())) if given else None


def _locate_file(file: Path, function: str | None) -> Location:
    root = _given_root()
    if root is None or not file.is_relative_to(root):
        root = file.parent
        while (root / "__init__.py").is_file() and root.name.isidentifier():
            root = root.parent
        root = _root_that_imports_need(file, root) if file.suffix == ".py" else root
    parts = file.relative_to(root).with_suffix("").parts
    return Location(root, file, parts[:-1] if parts[1:] and parts[-1] == "__init__" else parts, function)


def _root_that_imports_need(file: Path, root: Path) -> Path:
    """`root`, or the folder above it that the file's imports are relative to.

    A package needs no `__init__.py`, so only those imports show how deep in one the file is.
    """
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return root  # Importing it gives the better message.
    roots = [root]
    for node in ast.walk(tree):
        match node:
            case ast.ImportFrom(level=level) if 0 < level < len(file.parents):
                roots.append(file.parents[level])
            case ast.ImportFrom(module=str(module)):
                roots += _roots_holding([module], root)
            case ast.Import(names=names):
                roots += _roots_holding((alias.name for alias in names), root)
    return min(roots, key=lambda folder: len(folder.parts))


def _roots_holding(modules: Iterable[str], root: Path) -> Iterable[Path]:
    """For each module that cannot be imported from `root`, the folder above from which it can."""
    here = Path.cwd()
    for module in modules:
        parts = module.split(".")
        if parts[0] in sys.stdlib_module_names or parts[0] == "outlast" or _find(parts[:1], [str(root)]):
            continue
        for above in root.parents:
            own_package = root.relative_to(above).parts[0] == parts[0]
            if (own_package or above == here) and _find(parts, [str(above)], bare_folder=own_package):
                # A folder that only shares its name with an installed package is not that package.
                if parts[1:] or not own_package or not _find(parts, sys.path, bare_folder=False):
                    yield above
                break


def _locate_module(parts: Sequence[str], function: str | None) -> Location | None:
    here = _given_root() or Path.cwd()
    spec = _find(parts, [str(here), *sys.path]) or _find_by_hook(parts) or _find(parts, [str(here / "src")])
    if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
        return None
    file = Path(spec.origin).absolute()
    depth = len(parts) if file.name == "__init__.py" else len(parts) - 1
    return Location(file.parents[depth], file, tuple(parts), function)


def _find(parts: Sequence[str], path: Sequence[str], *, bare_folder: bool = True) -> ModuleSpec | None:
    """Finds a module without importing its parents. `bare_folder` accepts a namespace package."""
    spec = None
    for part in parts:
        spec = PathFinder.find_spec(part, path)
        if spec is None:
            return None
        path = list(getattr(spec.submodule_search_locations, "_path", spec.submodule_search_locations) or ())
    return spec if spec and (spec.origin or bare_folder) else None


def _find_by_hook(parts: Sequence[str]) -> ModuleSpec | None:
    """Some editable installs are found by an import hook instead of a folder on the path."""
    try:
        top = find_spec(parts[0])
    except (ImportError, ValueError):
        return None
    return _find(parts[1:], list(top.submodule_search_locations or ())) if top and parts[1:] else top

"""Hashes an import by a computed name, as the digests of all the files that it could load."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from outlast._code import syntax
from outlast._code.canonical import digest, tokens_of
from outlast._code.project import Module, Project


def digests_around(module: Module, project: Project) -> list[str]:
    """A digest of each project file in the module's top-level package, or else in its folder."""
    if module.file is None:
        folders = [Path(folder) for folder in module.namespace["__path__"]]
    else:
        depth = module.name.count(".") + ("__path__" in module.namespace)
        folders = [module.file.parents[max(depth - 1, 0)]]
    files = {file for folder in folders for file in _python_files(folder)}
    return sorted(_digest_of(file) for file in files if project.holds_file(file))


def _python_files(folder: Path) -> Iterator[Path]:
    for entry in folder.iterdir():
        if entry.suffix == ".py" and entry.is_file():
            yield entry
        elif entry.name.isidentifier() and entry.is_dir() and not (entry / "pyvenv.cfg").exists():
            yield from _python_files(entry)


def _digest_of(file: Path) -> str:
    content = file.read_bytes()
    try:
        return digest(tokens_of([syntax.parse(content, str(file))], lambda node: None))
    except (SyntaxError, ValueError):
        return hashlib.sha256(content).hexdigest()

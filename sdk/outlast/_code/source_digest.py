"""A digest of a project's Python files. Unlike the content hash, any edit changes it."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from outlast._code.project import Project


def source_digest(project: Project) -> str:
    """Covers which modules are loaded, their text as imported, and the files beside them that are not yet."""
    digest, roots = hashlib.sha256(), set()
    for module in sorted(project.loaded(), key=lambda module: module.name):
        digest.update(_entry(module.name, module.content))
        depth = module.name.count(".") + ("__path__" in module.namespace)
        if module.file and depth < len(module.file.parents):
            roots.add((module.file.parents[depth], module.top))
    for root in sorted({root for root, _ in roots}):
        digest.update(_digest_of(project, root, frozenset(top for folder, top in roots if folder == root)))
    return digest.hexdigest()


@lru_cache(maxsize=64)
def _digest_of(project: Project, root: Path, loaded: frozenset[str]) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(_files_in(project, root, loaded)):
        with suppress(OSError):  # Such a file cannot be imported either.
            digest.update(_entry(file.relative_to(root).as_posix(), file.read_bytes()))
    return digest.digest()


def _files_in(project: Project, root: Path, loaded: frozenset[str]) -> Iterator[Path]:
    """`root` may be `/` or site-packages, so only the folders that look like the project's are entered."""
    yield from filter(project.holds_file, root.glob("*.py"))
    for top in root.glob("*"):
        if top.name in loaded or (top.name.isidentifier() and any(map(project.holds_file, top.glob("*.py")))):
            for folder, folders, names in os.walk(top):
                folders[:] = [name for name in folders if name.isidentifier() and name != "node_modules"]
                yield from (Path(folder, name) for name in names if name.endswith(".py"))


def _entry(name: str, content: bytes) -> bytes:
    return os.fsencode(name) + b"\0" + hashlib.sha256(content).digest()

"""Finds the modules of a package that define workflows, without importing any.

A package also holds scripts, views and migrations. Importing those could do harm, or fail for want of a
setting, so only a module that names Outlast's decorator or its graphs counts.
"""

import ast
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from outlast._code.target import Location

_NOT_PART_OF_IT = ("__main__", "conftest", "test", "tests")


def modules_with_workflows(package: Location) -> list[Location]:
    """In the order of their names. There are none if `package` is a plain module."""
    if package.file.name != "__init__.py":
        return []
    return [
        replace(package, file=file, parts=parts, function=None)
        for file, parts in _modules(package.file.parent, package.parts, ())
        if file != package.file and _may_define_a_workflow(file)
    ]


def _modules(
    folder: Path, parts: tuple[str, ...], above: tuple[Path, ...]
) -> Iterator[tuple[Path, tuple[str, ...]]]:
    if folder.resolve() in above or (folder / "pyvenv.cfg").exists():
        return
    for path in sorted(folder.iterdir()):
        name = path.name.removesuffix(".py")
        if not name.isidentifier() or name in _NOT_PART_OF_IT or name.startswith("test_"):
            continue
        if path.suffix == ".py" and path.is_file():
            yield path, parts if name == "__init__" else (*parts, name)
        elif path.is_dir():
            yield from _modules(path, (*parts, name), (*above, folder.resolve()))


def _may_define_a_workflow(file: Path) -> bool:
    source = file.read_bytes()
    if b"workflow" not in source and b"graphs" not in source:
        return False
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return True  # Importing it says what is wrong. Passing over it would drain its workflows.
    nodes = list(ast.walk(tree))
    imports = (alias for node in nodes if isinstance(node, ast.Import) for alias in node.names)
    spellings = {"outlast"} | {alias.asname for alias in imports if alias.name == "outlast"}
    for node in nodes:
        match node:
            case ast.Attribute(value=ast.Name(id=name), attr="workflow" | "graphs") if name in spellings:
                return True
            case ast.ImportFrom(module="outlast.graphs"):
                return True
            case ast.ImportFrom(module="outlast", names=names):
                if any(alias.name in ("workflow", "graphs") for alias in names):
                    return True
            case ast.AsyncFunctionDef(decorator_list=decorators):
                # A project may wrap the decorator in one of its own.
                if any("workflow" in ast.unparse(getattr(each, "func", each)) for each in decorators):
                    return True
    return False

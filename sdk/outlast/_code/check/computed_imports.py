"""Follows `import_module(f"plugins.{name}")` to the modules that it may import."""

import ast
import fnmatch
import pkgutil
from pathlib import Path

from outlast._code.names import Names, Whole
from outlast._code.paths import text_pattern
from outlast._code.project import Module, is_test


def modules_imported_by(names: Names, importer: Module, call: ast.Call) -> list[Module]:
    """All the modules that the call may import, which the hash covers too. Empty if they are not known."""
    if names.external(importer, call.func) != "importlib.import_module" or not call.args:
        return []
    pattern = text_pattern(call.args[0])
    package, _, last = pattern.rpartition(".")
    anchors = [ast.unparse(each) for each in (*call.args[1:], *(each.value for each in call.keywords))]
    if pattern.startswith("."):
        if anchors != ["__package__"] or pattern.startswith(".."):
            return []
        package = f"{importer.namespace.get('__package__') or ''}{package}"
    if not package or "*" in package or "*" not in last or not (home := _module(names, importer, package)):
        return []
    folders = list(home.namespace.get("__path__", ()))
    # The computed part may hold a dot, and the hash does not follow it into a subpackage.
    nested = {file.relative_to(each).parts[0] for each in folders for file in Path(each).glob("*/**/*.py")}
    inside = {each.name for each in pkgutil.iter_modules(folders)} | nested
    wanted = [
        name
        for name in sorted(fnmatch.filter(inside, last))
        if not name.startswith("__") and not is_test(Module(name, None, {}))
    ]
    found = [_module(names, importer, f"{package}.{name}") for name in wanted]
    return [] if nested.intersection(wanted) or None in found else list(filter(None, found))


def _module(names: Names, importer: Module, name: str) -> Module | None:
    target = names.of_module(importer, name)[0].target
    return target.module if isinstance(target, Whole) else None

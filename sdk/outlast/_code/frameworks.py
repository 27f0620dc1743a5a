"""What the analyses know of Django, SQLAlchemy and pydantic-settings. None of them is imported here.

Part of the content hash: a change in behaviour here gives users' workflows new versions.
"""

import ast
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from outlast._code.failure import LoadError
from outlast._code.names import MISSING, attribute_of
from outlast._code.paths import Code
from outlast._code.project import Module, Project, is_test

DJANGO_SETTINGS = "django.conf.settings"


def has_base(cls: type, *dotted: str) -> bool:
    """Whether the class has one of these bases, each given as its top-level package and its name."""
    return any(f"{kind.__module__.partition('.')[0]}.{kind.__name__}" in dotted for kind in cls.__mro__)


def is_settings_class(cls: Any) -> bool:
    return isinstance(cls, type) and has_base(cls, "pydantic_settings.BaseSettings", "pydantic.BaseSettings")


def is_django_model(cls: type) -> bool:
    return has_base(cls, "django.Model")


def is_orm_class(cls: type) -> bool:
    declarative = has_base(
        type(cls), "sqlalchemy.DeclarativeMeta", "sqlalchemy.DeclarativeAttributeIntercept"
    )
    return declarative or is_django_model(cls) or "_sa_class_manager" in vars(cls)


def is_sqlalchemy_namespace(value: Any) -> bool:
    """Flask-SQLAlchemy's `db`, through which models name `db.Model` and `db.Column`."""
    return has_base(type(value), "flask_sqlalchemy.SQLAlchemy")


def is_django_settings(value: Any) -> bool:
    return value is attribute_of(sys.modules.get("django.conf", MISSING), "settings") is not MISSING


def django_setting(name: str) -> Any:
    try:
        return getattr(sys.modules["django.conf"].settings, name)
    except Exception:  # Settings are not configured, or their module does not import.
        return MISSING


def django_settings_module(project: Project) -> Module | None:
    name = django_setting("SETTINGS_MODULE")
    return project.named(name) if isinstance(name, str) else None


def rival_settings(active: Module, name: str) -> list[Code]:
    """The assignments to a setting in all the modules that `DJANGO_SETTINGS_MODULE` may choose between.

    Those are the modules of a `settings` package, or the files named like `settings_prod.py` in one folder.
    Empty unless a module other than the first to define the setting assigns to it.
    """
    if active.file is None:
        return []
    folder = active.file.parent
    in_package = folder.name.endswith("settings")
    files = (file for file in sorted(folder.glob("*.py")) if in_package or "settings" in file.stem)
    package = active.name if "__path__" in active.namespace else active.name.rpartition(".")[0]
    modules = [Module(f"{package}.{file.stem}".lstrip("."), file, {}) for file in files]
    modules = list(filter(_parses, modules))
    setting = [each for each in modules if not is_test(each) and _assigns(each, name)]
    is_shared = len(setting) == 1 and (not modules[1:] or _is_imported_by_all(setting[0], modules))
    if is_shared:
        return []
    return [
        Code(module, module.source.parent(binder))
        for module in setting
        for binder in module.source.names(module.source.tree).get(name, ())
    ]


def _parses(module: Module) -> bool:
    """A file that does not, such as a template for settings, is one that no process can choose."""
    try:
        return module.source is not None
    except LoadError:
        return False


def _assigns(module: Module, name: str) -> bool:
    return any(isinstance(each, ast.Name) for each in module.source.names(module.source.tree).get(name, ()))


def _is_imported_by_all(base: Module, modules: list[Module]) -> bool:
    """Whether `base` can be the root of the star imports by which settings modules extend each other."""
    name = base.name.rpartition(".")[2]
    return not _extended_by(base) or any(name in _extended_by(each) for each in modules)


def _extended_by(module: Module) -> set[str]:
    """The last names of the modules that a module star-imports under no condition."""
    imports = (each for each in module.source.statements if isinstance(each, ast.ImportFrom))
    return {(each.module or "").rpartition(".")[2] for each in imports if each.names[0].name == "*"}


def related_classes(cls: type, name: str, statement: ast.AST | None) -> Iterator[type]:
    """The models that an ORM attribute leads to, which its source may name only by a string."""
    if is_django_model(cls):
        descriptor = vars(cls).get(name)
        with suppress(Exception):  # Not a relation, or the models are not loaded.
            relation = getattr(descriptor, "rel", None) or getattr(descriptor, "related", None)
            ends = [relation.related_model, relation.model] if relation else [descriptor.field.related_model]  # type: ignore[union-attr]
            yield from (end for end in ends if isinstance(end, type))
    elif statement is not None and (mapper := vars(cls).get("__mapper__")):
        # Asking the relationship itself would configure every mapper, which fails for good if one is missing.
        words = set(re.findall(r"\w+", ast.unparse(statement)))
        mapped = (each.class_ for each in mapper.registry.mappers if each.class_.__name__ in words)
        yield from sorted(mapped, key=lambda each: (each.__name__, each.__module__))

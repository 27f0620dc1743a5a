"""Recognises queries through Django, SQLAlchemy and SQLModel, and through a driver's connection."""

import ast
import sys
from typing import Any

from outlast._code import frameworks
from outlast._code.check.places import Place
from outlast._code.inference import Types
from outlast._code.names import MISSING, Names, attribute_of

_SESSIONS = (
    *(f"sqlalchemy.{name}" for name in ("Connection", "Engine", "Query", "Session", "scoped_session")),
    *(
        f"sqlalchemy.{name}"
        for name in ("AsyncConnection", "AsyncEngine", "AsyncSession", "async_scoped_session")
    ),
    "peewee.Database",
)
_SESSION_MAKERS = ("sqlalchemy.sessionmaker", "sqlalchemy.async_sessionmaker")
_MANAGERS = (
    *(
        "django.BaseManager",
        "django.ManagerDescriptor",
        "django.QuerySet",
        "django.ReverseManyToOneDescriptor",
    ),
    *("flask_sqlalchemy._QueryProperty", "sqlalchemy.query"),
)
_OTHER_MODELS = ("django.Model", "peewee.Model", "tortoise.Model")
_MODEL_METHODS = frozenset(
    {
        "adelete",
        "arefresh_from_db",
        "asave",
        "create",
        "delete",
        "filter",
        "full_clean",
        "get",
        "get_or_create",
    }
    | {"refresh_from_db", "save", "select"}
)
_QUERYSET_METHODS = frozenset(
    {"aggregate", "all", "annotate", "bulk_create", "count", "create", "exclude", "exists", "filter", "first"}
    | {"get", "get_or_create", "last", "latest", "order_by", "select_related", "update", "values_list"}
)
# For an object of unknown class: methods that only a database has, and those that it has under such a name.
_DISTINCTIVE_METHODS = frozenset(
    {"executemany", "fetchall", "fetchmany", "fetchone", "fetchrow", "fetchval", "refresh_from_db", "scalars"}
)
_CONNECTION_NAMES = frozenset({"conn", "connection", "cur", "cursor", "db", "db_session", "pool", "session"})
_CONNECTION_METHODS = frozenset({"commit", "exec", "execute", "fetch", "query", "rollback", "scalar"})


class Queries:
    def __init__(self, names: Names) -> None:
        self._types = Types(names, trusting=True)

    def made_by(self, place: Place, node: ast.AST) -> str | None:
        """The text of the call, if it queries a database or starts a query. A chain of calls counts once."""
        if not isinstance(node, ast.Call) or not self._is_query(place, node):
            return None
        inner = (each for each in ast.walk(node.func) if isinstance(each, ast.Call))
        return None if any(self._is_query(place, each) for each in inner) else f"{ast.unparse(node.func)}()"

    def _is_query(self, place: Place, call: ast.Call) -> bool:
        module = place.module
        if frameworks.has_base(type(self._types.live(module, call.func)), *_SESSION_MAKERS, *_SESSIONS):
            return True
        if not isinstance(call.func, ast.Attribute):
            return False
        owner, method = call.func.value, call.func.attr
        classes = self._classes(place, owner)
        if any(frameworks.has_base(each, *_SESSIONS, *_SESSION_MAKERS, *_MANAGERS) for each in classes):
            return True
        if method in _MODEL_METHODS and any(frameworks.has_base(each, *_OTHER_MODELS) for each in classes):
            return any(self._is_library_method(each, method) for each in classes)
        if classes:
            return False
        name = getattr(owner, "attr", getattr(owner, "id", ""))
        is_manager = "django.db" in sys.modules and isinstance(owner, ast.Attribute)
        if is_manager and (name == "objects" or name.endswith("_set")):
            return method.removeprefix("a") in _QUERYSET_METHODS or method in _QUERYSET_METHODS
        return method in _DISTINCTIVE_METHODS or (name in _CONNECTION_NAMES and method in _CONNECTION_METHODS)

    def _classes(self, place: Place, node: ast.expr) -> list[Any]:
        """The classes of an object. A model class stands for itself, and a descriptor for what it gives."""
        live = self._types.live(place.module, node)
        if live is not MISSING:
            return [live if isinstance(live, type) else type(live)]
        if isinstance(node, ast.Attribute):
            found = (
                attribute_of(each, node.attr) for each in self._types.classes_of(place.module, node.value)
            )
            if managers := [type(each) for each in found if frameworks.has_base(type(each), *_MANAGERS)]:
                return managers
        return self._types.classes_of(place.module, node)

    def _is_library_method(self, cls: type, method: str) -> bool:
        """Whether the ORM defines it. An override reaches the ORM's through `super()`."""
        bases = (base for base in cls.__mro__ if method in vars(base))
        return any(base.__module__.partition(".")[0] in ("django", "peewee", "tortoise") for base in bases)

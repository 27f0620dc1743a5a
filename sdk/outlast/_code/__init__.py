"""Loading workflow code, and static analysis of it: the content hash and the determinism check.

`target` finds the code and `loading` imports it. `syntax`, `source`, `names` and `project` parse it and
resolve its names. `hashing` and `check` are the two analyses, and `inspector` combines their results.
`first_hash` is the hash of release 0.1.0. All
read syntax trees together with the objects that importing made. These terms are used throughout:

- TARGET: the command-line argument that names workflows, such as `shop/flows.py:checkout`.
- project: the user's own modules, as opposed to libraries. The analyses follow names only into these, and
  into library functions marked `@outlast.pure`.
- live: of an object, that it exists in this process, as opposed to being a node of a syntax tree.
- binder: the syntax node that gives a name a value, such as an assignment's target, a `def` or an import.
- symbol: a global name, in the module that defines it.
- chain: a name and the attributes read from it, such as `a.b.c`.
- captured: of a variable, that it belongs to an enclosing function and is held in a closure.
- unit: a piece of code that is hashed as one, such as a symbol or a statement. `units` lists the kinds.
"""

from outlast._code.check.settings import settings_file
from outlast._code.failure import LoadError
from outlast._code.inspector import Inspected, content_hash, digest_of_source, inspect_workflow, released_hash
from outlast._code.target import Location, locate
from outlast._code.units import hashed_as

__all__ = [
    "Inspected",
    "LoadError",
    "Location",
    "content_hash",
    "digest_of_source",
    "hashed_as",
    "inspect_workflow",
    "locate",
    "released_hash",
    "settings_file",
]

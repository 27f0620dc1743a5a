"""Workflows written as data: a YAML or JSON file of nodes and edges. `docs/graphs.md` is the manual.

`_reading` parses the file, `_checking` validates it against the models in `_document`, and `_loading`
makes a workflow of it, which `_interpreter` runs. These terms are used throughout:

- handle: the name of a node's outcome, such as `default` or `error`. It selects the edge to follow.
- template: a JSON value whose strings may hold `${...}` expressions, written in CEL.
- fault: one mistake in a document, or one failure of an expression.
- place: the path of keys and indexes to a part of the document, such as `nodes.poll.url`.
"""

from outlast.graphs._errors import ExpressionError, GraphError, NoEdgeError
from outlast.graphs._http import http_request
from outlast.graphs._loading import load

__all__ = ["ExpressionError", "GraphError", "NoEdgeError", "http_request", "load"]

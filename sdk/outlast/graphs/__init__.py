"""Workflows written as data: a YAML or JSON file of nodes and edges. `docs/graphs.md` is the manual."""

from outlast.graphs._errors import ExpressionError, GraphError, NoEdgeError
from outlast.graphs._http import http_request
from outlast.graphs._loading import load

__all__ = ["ExpressionError", "GraphError", "NoEdgeError", "http_request", "load"]

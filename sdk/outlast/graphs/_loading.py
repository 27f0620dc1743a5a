"""Loads a graph file as a workflow."""

import os
import sys
from pathlib import Path
from typing import Any

import jsonschema_rs

from outlast._code.failure import shown_path
from outlast._code.inspection import Outline, OutlineEdge, OutlineNode
from outlast._code.target import GRAPH_SUFFIXES, locate
from outlast._code.units import hashed_as
from outlast._definitions.workflow import WorkflowOptions
from outlast._model.events import Json
from outlast._model.limits import GRAPH_BYTES
from outlast._values.codec import Codec, CodecError
from outlast._workflow.decorators import Workflow
from outlast.graphs import _document as d
from outlast.graphs._checking import check
from outlast.graphs._errors import Fault, refusal
from outlast.graphs._interpreter import Walk
from outlast.graphs._reading import read

_FORMAT = "outlast.graph.v1"


def load(path: str | os.PathLike[str]) -> Workflow[..., Any]:
    """The workflow in a `.yaml`, `.yml` or `.json` file. Raises `GraphError` with every fault's place.

    The modules that its nodes name are imported, from beside the file or from the installed packages.
    """
    file = Path(os.path.normpath(Path(path).absolute()))
    shown = shown_path(file)
    try:
        if file.suffix.lower() not in GRAPH_SUFFIXES:
            raise Fault("is not a graph file: its name must end in .yaml, .yml or .json")
        with file.open("rb") as stream:
            document = read(stream.read(GRAPH_BYTES + 1), is_json=file.suffix.lower() == ".json")
    except OSError as error:
        raise refusal(shown, [Fault(f"cannot be read: {error.strerror}")], {}) from None
    except Fault as fault:
        raise refusal(shown, [fault], {}) from None
    root = locate(str(file)).root
    if str(root) not in sys.path:
        sys.path.insert(0, str(root))
    if isinstance(graph := check(document.data, root), list):
        raise refusal(shown, graph, document.lines)
    if not (name := graph.header.name or file.stem).isprintable():
        raise refusal(shown, [Fault("is required, since the file's name is not printable", ("name",))], {})
    return _workflow(graph, name)


def _workflow(graph: d.Graph, name: str) -> Workflow[..., Any]:
    @hashed_as([_FORMAT, d.canonical(graph)], _outline(graph))
    async def walk(input: Any = None) -> Any:
        return await Walk(graph, input).to_end()

    signals = {node.signal: Any for node in graph.nodes.values() if isinstance(node, d.SignalNode)}
    options = WorkflowOptions(name=name, signals=signals)
    if graph.header.timeout:
        options["timeout"] = graph.header.timeout
    workflow = Workflow(walk, **options)
    if graph.header.input_schema is not None:
        workflow.input = codec = _SchemaCodec(graph.header.input_schema)
        workflow.input_required = not codec.validator.is_valid(None)
    return workflow


def _outline(graph: d.Graph) -> Outline:
    nodes = graph.nodes.items()
    return Outline(
        start=graph.header.start,
        nodes=tuple(
            OutlineNode(id=name, type=node.type, description=node.description) for name, node in nodes
        ),
        edges=tuple(
            OutlineEdge(source=name, handle=handle, target=None if target == d.END else target)
            for name, node in nodes
            for handle, target in node.next.items()
        ),
    )


class _SchemaCodec(Codec[Any]):
    """Checks input against a JSON Schema. The gateway does too, but children and `execute` bypass it."""

    def __init__(self, schema: dict[str, Any]) -> None:
        super().__init__(Any)
        self._schema = schema
        self.validator = jsonschema_rs.validator_for(schema, offline=True, mask="the value")

    def decode(self, stored: Json | bytes, path: str) -> Any:
        value = super().decode(stored, path)
        for error in self.validator.iter_errors(value):
            steps = (f".{step}" if isinstance(step, str) else f"[{step}]" for step in error.instance_path)
            raise CodecError(path + "".join(steps), error.message)
        return value

    def schema(self) -> dict[str, Any]:
        return self._schema

"""The models of a graph document, which define the graph language.

A field may be added if it has a default. A default can never change, because the hash leaves defaults out.
"""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, TypeAlias, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator
from pydantic.alias_generators import to_camel

from outlast._model.limits import GRAPH_STEPS
from outlast.graphs import _fields as f
from outlast.graphs._templates import Template

END = "end"
"""The target of an edge that ends the run."""

DEFAULT, ERROR, TIMEOUT, APPROVED, DENIED = "default", "error", "timeout", "approved", "denied"

_UNHASHED = {"name", "description"}


class Part(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        strict=True,
        extra="forbid",
        alias_generator=to_camel,
        arbitrary_types_allowed=True,
        defer_build=True,
    )


class RetryPolicy(Part):
    max_attempts: int = Field(5, ge=1)
    backoff: Literal["fixed", "exponential"] = "exponential"
    delay: f.Seconds = 1.0
    max_delay: f.Seconds = 60.0


class _Node(Part):
    usual_handle: ClassVar[str] = DEFAULT

    description: str = ""
    next: dict[f.Name, f.Name]

    @field_validator("next", mode="before")
    @classmethod
    def _one_edge(cls, edges: Any, info: ValidationInfo) -> Any:
        return edges if isinstance(edges, dict) else {cls.usual_handle: edges}


class ChoosingNode(_Node):
    """A node whose handle may be computed from its result."""

    handle: f.HandleChoice | None = None


class AttemptedNode(ChoosingNode):
    """A node that runs an activity, and so has retries and a timeout."""

    retry: RetryPolicy | None = None
    timeout: f.TimeLimit | None = None


class ActivityNode(AttemptedNode):
    type: Literal["activity"]
    activity: f.ActivityReference
    arguments: dict[str, f.Value] = Field({}, alias="with")


class Secret(Part):
    env: f.Name
    prefix: str = ""


class HttpNode(AttemptedNode):
    type: Literal["http"]
    method: Literal["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] = "GET"
    base_url_env: f.Name | None = None
    url: f.Scalar = Template("")
    query: dict[str, f.Value] = {}
    headers: dict[f.HeaderName, f.Scalar] = {}
    secret_headers: dict[f.HeaderName, Secret] = {}
    json_body: f.Value | None = Field(None, alias="json")
    form: dict[str, f.Value] | None = None
    text: f.Scalar | None = None
    accept_status: list[Annotated[int, Field(ge=200, le=599)]] = []


class Case(Part):
    when: f.Condition
    handle: f.Handle


class SwitchNode(_Node):
    type: Literal["switch"]
    cases: list[Case] = Field(min_length=1)


class SetNode(ChoosingNode):
    type: Literal["set"]
    value: f.Value


class SleepNode(_Node):
    type: Literal["sleep"]
    duration: f.Delay | None = None
    until: f.Scalar | None = None


class SignalNode(ChoosingNode):
    type: Literal["signal"]
    signal: f.Name
    timeout: f.TimeLimit | None = None


class ReviewNode(_Node):
    usual_handle: ClassVar[str] = APPROVED

    type: Literal["review"]
    subject: f.Value
    timeout: f.TimeLimit | None = None


class ChildNode(ChoosingNode):
    type: Literal["child"]
    workflow: f.ChildReference
    input: f.Value = Template()


Node: TypeAlias = (
    ActivityNode | HttpNode | SwitchNode | SetNode | SleepNode | SignalNode | ReviewNode | ChildNode
)
NODE_TYPES: dict[str, type[Node]] = {
    get_args(kind.model_fields["type"].annotation)[0]: kind for kind in get_args(Node)
}


class Header(Part):
    """All of a document but its nodes."""

    name: f.Name | None = None
    description: str = ""
    input_schema: f.Schema | None = None
    start: f.Name
    max_steps: int = Field(1_000, ge=1, le=GRAPH_STEPS)
    timeout: f.TimeLimit | None = None
    output: f.Value | None = None


@dataclass(frozen=True)
class Graph:
    header: Header
    nodes: dict[str, Node]


def canonical(part: Any) -> Any:
    """The data that is hashed. Fields at their defaults are left out, so a new field changes no hash."""
    match part:
        case Graph():
            return {"graph": canonical(part.header), "nodes": canonical(part.nodes)}
        case Part():
            fields = {name: field for name, field in type(part).model_fields.items() if name not in _UNHASHED}
            given = {field.alias: (canonical(getattr(part, name)), field) for name, field in fields.items()}
            return {
                alias: value
                for alias, (value, field) in sorted(given.items())
                if field.is_required() or value != canonical(field.default)
            }
        case Template():
            return part.canonical
        case dict():
            return {key: canonical(value) for key, value in part.items()}
        case list():
            return [canonical(item) for item in part]
        case _:
            return part

"""The types of the fields of a graph document. Each checks what can be checked before a run."""

import importlib
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, cast

import jsonschema_rs
from pydantic import AfterValidator, PlainValidator, ValidationInfo

from outlast._code.failure import import_error
from outlast._model.duration import to_seconds
from outlast._model.names import checked_name
from outlast._workflow.decorators import Activity, Workflow
from outlast.graphs._cel import Expression
from outlast.graphs._errors import Fault, suggestion
from outlast.graphs._templates import Template, as_text

_REFERENCE = re.compile(r"((?:[^\W\d]\w*\.)*[^\W\d]\w*):(\w+)")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_SET_BY_THE_CLIENT = {"content-length", "transfer-encoding"}


@dataclass(frozen=True)
class ValidationContext:
    """What validators need beyond a field's value: the node names and the project root."""

    nodes: Collection[str]
    root: Path


def scalar_text(value: Any) -> str:
    """Text as it is, and a number or a boolean as JSON writes it."""
    if not isinstance(value, str | int | float):
        raise Fault(f"must be text, a number or a boolean, not {as_text(value):.80}")
    return as_text(value)


def seconds_of(value: Any) -> float:
    try:
        return to_seconds(value, "the value")
    except ValueError as error:
        raise Fault(str(error).replace(" a timedelta,", "")[:300]) from None


def _context(info: ValidationInfo) -> ValidationContext:
    return cast(ValidationContext, info.context)


def _template(value: Any, info: ValidationInfo) -> Template:
    return Template.parse(value, _context(info).nodes)


def _scalar(value: Any, info: ValidationInfo) -> Template:
    return _template(scalar_text(value), info)


def _condition(value: Any, info: ValidationInfo) -> Template:
    template = _template(value, info)
    match template.parts:
        case [Expression(type="BOOL" | "DYN")]:
            return template
        case [Expression(type=other)]:
            raise Fault(f"must give true or false, and gives {other.lower()}")
        case _:
            raise Fault("must be one expression, such as ${input.cents > 100}")


def _handle_choice(value: Any, info: ValidationInfo) -> Template:
    template = Template.parse(scalar_text(value), _context(info).nodes, has_result=True)
    if template.is_constant:
        raise Fault("must hold an expression, such as ${result.status}")
    return template


def _delay(value: Any, info: ValidationInfo) -> Template:
    template = _template(value, info)
    return Template(seconds_of(value)) if template.is_constant else template


def _time_limit(value: Any) -> float:
    if (seconds := seconds_of(value)) == 0:
        raise Fault("is zero; leave it out for no limit")
    return seconds


def _name(value: Any) -> str:
    if isinstance(value, bool):
        raise Fault("must be text; quote it, since kubectl reads yes, no, on, off, y and n as booleans")
    if isinstance(value, str) and "${" in value:
        raise Fault("cannot hold an expression")
    return checked_name(value, "the name")


def _header_name(name: str) -> str:
    if not _HEADER_NAME.fullmatch(name):
        raise Fault("is not the name of an HTTP header")
    if name.lower() in _SET_BY_THE_CLIENT:
        raise Fault("is set from the body; leave it out")
    return name


def _schema(value: Any) -> Any:
    if not isinstance(value, dict):
        raise Fault("must be a JSON Schema, such as {type: object, required: [id]}")
    try:
        jsonschema_rs.validator_for(value, offline=True)
    except (ValueError, jsonschema_rs.ReferencingError) as error:
        place = tuple(getattr(error, "instance_path", ()))
        raise Fault(f"is not a JSON Schema: {str(error).splitlines()[0]:.300}", place) from None
    return value


def _imported(reference: Any, kind: type[Any], info: ValidationInfo) -> Any:
    if not (found := isinstance(reference, str) and _REFERENCE.fullmatch(reference)):
        raise Fault(f"must be module:function, such as shop.payments:charge, not {reference!r:.80}")
    module, function = found.groups()
    try:
        members = vars(importlib.import_module(module))
    except (Exception, SystemExit) as error:  # Importing runs the user's code.
        raise Fault(str(import_error(module, error, _context(info).root))) from None
    if isinstance(members.get(function), kind):
        return members[function]
    noun = kind.__name__.lower()
    if function in members:
        raise Fault(f"{reference} needs @outlast.{noun} outermost")
    others = (name for name, member in members.items() if isinstance(member, kind))
    raise Fault(f"{module} has no {noun} {function!r}; {suggestion(function, others)}")


def _activity(value: Any, info: ValidationInfo) -> Any:
    return _imported(value, Activity, info)


def _child(value: Any, info: ValidationInfo) -> Any:
    return _imported(value, Workflow, info) if ":" in _name(value) else value


Value = Annotated[Template, PlainValidator(_template)]
Scalar = Annotated[Template, PlainValidator(_scalar)]
Condition = Annotated[Template, PlainValidator(_condition)]
HandleChoice = Annotated[Template, PlainValidator(_handle_choice)]
Delay = Annotated[Template, PlainValidator(_delay)]
Seconds = Annotated[float, PlainValidator(seconds_of)]
TimeLimit = Annotated[float, PlainValidator(_time_limit)]
Name = Annotated[str, PlainValidator(_name)]
Handle = Annotated[str, PlainValidator(lambda value: _name(scalar_text(value)))]
HeaderName = Annotated[str, AfterValidator(_header_name)]
Schema = Annotated[dict[str, Any], PlainValidator(_schema)]
ActivityReference = Annotated[Activity[..., Any], PlainValidator(_activity)]
ChildReference = Annotated[Workflow[..., Any] | str, PlainValidator(_child)]

"""What programs are written against, as sets of facts. A later release may only add to them."""

import inspect
import json
from pathlib import Path

import typer
import yaml

import outlast
import outlast.agents
import outlast.testing
import outlast_store
from outlast_api.app import ROUTES
from outlast_api.openapi import openapi_document
from outlast_cli.main import app

ROOT = Path(__file__).parents[2]
_SHAPE = {"type", "enum", "const", "$ref", "name", "in"}


def documents():
    """By file name. The OpenAPI document and the schemas are whole."""
    found = {path.stem: yaml.safe_load(path.read_text()) for path in sorted((ROOT / "crds").glob("*.yaml"))}
    return found | {
        "openapi": openapi_document(ROUTES),
        "chart-values": json.loads((ROOT / "charts/outlast/values.schema.json").read_text()),
        "commands": _command(typer.main.get_command(app)),
        "python": {m.__name__: _module(m) for m in (outlast, outlast.agents, outlast.testing, outlast_store)},
    }


def facts(document, path=""):
    """Every key that exists, and every value that gives a shape. Prose and bounds may change."""
    if isinstance(document, dict):
        return {path}.union(*(facts(part, f"{path}/{key}") for key, part in document.items()))
    if isinstance(document, list):
        return {path}.union(*(facts(part, path) for part in document))
    return {f"{path}={document}" if path.rpartition("/")[2] in _SHAPE else path}


def _command(command):
    below = {name: _command(one) for name, one in getattr(command, "commands", {}).items()}
    return below | {word: {"name": one.envvar} for one in command.params for word in one.opts}


def _module(module):
    return {name: _thing(getattr(module, name)) for name in module.__all__}


def _thing(thing):
    if inspect.isfunction(thing):
        parameters = enumerate(inspect.signature(thing).parameters.values())
        return {p.name: {"in": "keyword" if p.kind is p.KEYWORD_ONLY else n} for n, p in parameters}
    if not inspect.isclass(thing):
        return {}
    ours = [base for base in reversed(thing.__mro__) if base.__module__.startswith("outlast")]
    members = {name: member for base in ours for name, member in vars(base).items()}
    members |= {name: None for base in ours for name in inspect.get_annotations(base)}
    public = [name for name in members if not name.startswith(("_", "model_")) or name == "__init__"]
    return {name: _thing(members[name]) if inspect.isfunction(members[name]) else {} for name in public}

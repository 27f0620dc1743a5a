"""The CRDs' schemas describe exactly the models. A field that they lacked would be silently dropped."""

import re
from pathlib import Path

import pytest
import yaml

from outlast._model.duration import to_seconds
from outlast_operator.kube.template import Template
from outlast_operator.sets.documents import SetStatus
from outlast_operator.spec import VersionSpec, WorkflowSpec
from outlast_operator.status import VersionStatus, WorkflowStatus

CRDS = Path(__file__).parents[2] / "crds"


def schema(plural, part):
    crd = yaml.safe_load((CRDS / f"{plural}.yaml").read_text())
    return crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"][part]


def fields(node, definitions=None, path=""):
    """Every field of a CRD's or a model's schema, by its path."""
    definitions = node.get("$defs", definitions)
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    found = {}
    for inner in (*node.get("anyOf", ()), *([node["items"]] if node.get("items") else ())):
        found |= fields(inner, definitions, path)
    for name, inner in node.get("properties", {}).items():
        found |= {path + name: inner} | fields(inner, definitions, f"{path}{name}.")
    return found


def model_fields(model):
    found = fields(model.model_json_schema())
    return found | fields(Template.model_json_schema(), path="template.") if "template" in found else found


@pytest.mark.parametrize(
    ("plural", "part", "model", "extra"),
    [
        ("workflows", "spec", WorkflowSpec, {"graph", "deletedUnder", "member"}),
        ("workflows", "status", WorkflowStatus, {"currentVersionName", "selector"}),
        ("workflowsets", "status", SetStatus, {"selector"}),
        ("workflowversions", "spec", VersionSpec, set()),
        ("workflowversions", "status", VersionStatus, set()),
    ],
)
def test_the_schema_has_the_fields_of_the_model(plural, part, model, extra):
    described = fields(schema(plural, part))
    free = tuple(
        f"{path}."
        for path, node in described.items()
        if node.get("items", node).get("x-kubernetes-preserve-unknown-fields")
    )
    modelled = {path: node for path, node in model_fields(model).items() if not path.startswith(free)}
    assert described.keys() == modelled.keys() | extra
    for path, node in modelled.items():
        if "enum" in node:
            assert [each.lower() for each in described[path]["enum"]] == [
                each.lower() for each in node["enum"]
            ]
        if part == "spec":
            assert described[path]["description"]
            for bound in ("minimum", "maximum") & node.keys():
                assert described[path][bound] == node[bound]


def test_descriptions_state_the_defaults_of_the_model():
    described = fields(schema("workflows", "spec"))
    examples = {"rollout": {"steps": [{"weight": 1}]}, "schedules": [{"name": "s", "every": 1}]}
    defaults = WorkflowSpec.model_validate({"entrypoint": "a:b", **examples}).model_dump()
    stated = {
        path: found[1]
        for path, node in described.items()
        if (found := re.search(r"Default (\w+)\.$", node["description"])) and not path.startswith("template.")
    }
    assert len(stated) > 20
    for path, text in stated.items():
        value = defaults
        for name in path.split("."):
            value = (value[0] if isinstance(value, tuple) else value)[name]
        if "pattern" in described[path]:
            assert to_seconds(text) == to_seconds(value), path
        else:
            assert text.lower() == str(value).lower(), path


def test_both_resources_take_the_same_source():
    workflow, version = (schema(plural, "spec")["properties"] for plural in ("workflows", "workflowversions"))
    for field in ("image", "files", "template"):
        assert workflow[field] == version[field]


def test_a_set_takes_the_fields_of_a_workflow():
    def without_words(node):
        if not isinstance(node, dict):
            return node
        return {key: without_words(value) for key, value in node.items() if key != "description"}

    workflow, of_set = (
        without_words(schema(each, "spec")["properties"]) for each in ("workflows", "workflowsets")
    )
    for_one = of_set.pop("workflows")["additionalProperties"]["properties"]
    assert workflow.keys() - of_set.keys() == {"graph", "schedules", "workflowSet", "member"}
    assert of_set.items() <= workflow.items()
    assert for_one.pop("scaling")["properties"].items() < workflow["scaling"]["properties"].items()
    assert for_one.items() <= workflow.items()


def test_the_chart_takes_the_same_template():
    values = yaml.safe_load((CRDS.parent / "charts/outlast/values.schema.json").read_text())
    template = values["properties"]["workers"]["properties"]["template"]
    assert template["properties"].keys() == Template.model_json_schema()["properties"].keys()

"""What a source or a template names. A version cannot start a worker once one of these is gone."""

from collections.abc import Iterator, Mapping

from pydantic import JsonValue

from outlast._model.records import Need
from outlast_operator.spec import Source

_KINDS_OF_NAMES = {
    "image": "Image",
    "reference": "Image",
    "secretName": "Secret",
    "claimName": "PersistentVolumeClaim",
    "secretProviderClass": "SecretProviderClass",
    "serviceAccountName": "ServiceAccount",
    "priorityClassName": "PriorityClass",
    "runtimeClassName": "RuntimeClass",
}
"""Fields whose value is a name."""
_KINDS_OF_REFERENCES = {
    **dict.fromkeys(
        ["secret", "secretRef", "secretKeyRef", "nodePublishSecretRef", "imagePullSecrets"], "Secret"
    ),
    **dict.fromkeys(["configMap", "configMapRef", "configMapKeyRef"], "ConfigMap"),
}
"""Fields whose value has a field `name`."""
_FREE_FORM = {"labels", "annotations", "nodeSelector", "matchLabels"}


def needs_of(source: Source) -> list[Need]:
    """Optional references are listed too: without them a worker starts, but not as it did."""
    return sorted({Need("Image", source.image), *named_by(source.template)})


def named_by(template: Mapping[str, JsonValue]) -> frozenset[Need]:
    return frozenset(_named_in(dict(template), ""))


def _named_in(value: JsonValue, field: str) -> Iterator[Need]:
    if isinstance(value, str) and value and field in _KINDS_OF_NAMES:
        yield Need(_KINDS_OF_NAMES[field], value)
    elif isinstance(value, list):
        for item in value:
            yield from _named_in(item, field)
    elif isinstance(value, dict) and field not in _FREE_FORM:
        if field in _KINDS_OF_REFERENCES and isinstance(name := value.get("name"), str):
            yield Need(_KINDS_OF_REFERENCES[field], name)
        for key, inner in value.items():
            yield from _named_in(inner, key)

"""`spec.template`: the settings of a workflow's pods, merged over the Helm release's defaults."""

from collections.abc import Mapping
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, Literal, Self

import yaml
from pydantic import ConfigDict, Field, ValidationError

from outlast._model.errors import OutlastError
from outlast._model.records import Need
from outlast_operator.kube import names
from outlast_operator.kube.client import Body
from outlast_operator.needs import named_by
from outlast_operator.spec import Document, Source


class Template(Document):
    """Values keep Kubernetes' own shapes, and the API server checks them."""

    model_config = ConfigDict(extra="forbid")

    labels: dict[str, str] = Field(default_factory=dict)
    annotations: dict[str, str] = Field(default_factory=dict)

    env: tuple[Body, ...] = ()
    env_from: tuple[Body, ...] = ()
    resources: Body | None = None
    volume_mounts: tuple[Body, ...] = ()
    image_pull_policy: Literal["Always", "IfNotPresent", "Never"] | None = None
    container_security_context: Body = Field(default_factory=dict)

    init_containers: tuple[Body, ...] = ()
    volumes: tuple[Body, ...] = ()
    service_account_name: str | None = None
    image_pull_secrets: tuple[Body, ...] = ()
    security_context: Body = Field(default_factory=dict)
    node_selector: dict[str, str] = Field(default_factory=dict)
    affinity: Body | None = None
    tolerations: tuple[Body, ...] = ()
    topology_spread_constraints: tuple[Body, ...] = ()
    priority_class_name: str | None = None
    runtime_class_name: str | None = None
    termination_grace_period_seconds: int | None = Field(default=None, ge=10)

    def under(self, other: "Template") -> "Template":
        """Maps and named lists merge by key. Whatever else `other` sets replaces this template's."""
        changes: dict[str, Any] = {}
        for field in other.model_fields_set:
            mine, theirs = getattr(self, field), getattr(other, field)
            if key := _LIST_KEYS.get(field):
                replaced = {item.get(key) for item in theirs}
                changes[field] = (*(item for item in mine if item.get(key) not in replaced), *theirs)
            else:
                changes[field] = mine | theirs if field in _MAPS else theirs
        merged = self.model_dump(by_alias=False, exclude_unset=True) | changes
        return Template.model_validate(merged)


_LIST_KEYS = {
    "env": "name",
    "init_containers": "name",
    "volumes": "name",
    "volume_mounts": "mountPath",
    "image_pull_secrets": "name",
}
_MAPS = {"labels", "annotations", "node_selector", "security_context", "container_security_context"}


_URL_VARIABLE = "OUTLAST_DATABASE_URL"
_URL_FOLDER = "/etc/outlast/database-url"
_SYSTEM_AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt"


class SecretKey(Document):
    name: str
    key: str


class WorkerDefaults(Document):
    """The Helm release's defaults for every workflow. The chart writes this file."""

    image: str
    database: Template = Template()
    templates: tuple[Template, ...] = ()
    database_secret: SecretKey | None = None
    """Where the database's URL is kept. It is mounted too, since a file follows a rotation."""

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate(yaml.safe_load(path.read_bytes()))
        except (OSError, yaml.YAMLError, ValidationError) as error:
            raise OutlastError(f"cannot read the worker defaults in {path}: {error}") from None

    @cached_property
    def digest(self) -> str:
        """Workers restart when this changes. The image is part of a source, and so left out."""
        return names.fingerprint(self.model_dump(mode="json", exclude={"image"}, exclude_defaults=True))

    @cached_property
    def for_first_release(self) -> Self:
        """Images of release 0.1.0 read the URL only from its variable, and TLS settings only from libpq's."""
        env = tuple(map(_under_libpq_name, self.database.env))
        database = self.database.model_copy(update={"env": env})
        fields = {"image": self.image, "database": database, "templates": self.templates}
        return self.model_validate(fields)

    @cached_property
    def needs(self) -> frozenset[Need]:
        return named_by(self.template({}, with_database=True).model_dump(mode="json"))

    @property
    def digests(self) -> set[str]:
        return {self.digest, self.for_first_release.digest}

    def for_source(self, source: Source) -> Self:
        return self if source.release else self.for_first_release

    def template(self, own: Mapping[str, object], *, with_database: bool) -> Template:
        base = self.database.under(self._url_mount()) if with_database else Template()
        return reduce(Template.under, (*self.templates, Template.model_validate(own)), base)

    def database_options(self, template: Template) -> list[str]:
        """Has a command read the mounted URL, unless `template` has put another URL in the variable."""
        is_the_releases = all(each in self.database.env for each in template.env if _is_url(each))
        return [f"--database-url=file:{_URL_FOLDER}/url"] if self.database_secret and is_the_releases else []

    def _url_mount(self) -> Template:
        if self.database_secret is None:
            return Template()
        items = [{"key": self.database_secret.key, "path": "url"}]
        name = "outlast-database-url"
        return Template(
            volumes=({"name": name, "secret": {"secretName": self.database_secret.name, "items": items}},),
            volume_mounts=({"name": name, "mountPath": _URL_FOLDER, "readOnly": True},),
        )


def _is_url(variable: Body) -> bool:
    return variable.get("name") == _URL_VARIABLE


def _under_libpq_name(variable: Body) -> Body:
    name = variable["name"].replace("OUTLAST_DATABASE_SSL", "PGSSL")
    if (name, variable.get("value")) == ("PGSSLROOTCERT", "system"):
        return {"name": name, "value": _SYSTEM_AUTHORITIES}
    return variable | {"name": name}

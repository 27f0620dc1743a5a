"""How a worker's pod is told about the database, for images of this release and of the first."""

import pytest

from outlast_operator.actions import RunWorkers
from outlast_operator.jobs import InspectJob, ReplayJob
from outlast_operator.kube import manifests, names
from outlast_operator.kube.client import Kind
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.spec import Source

OWNER = manifests.Owner(Kind.WORKFLOW, "orders", "uid")
URL = {"name": "OUTLAST_DATABASE_URL", "valueFrom": {"secretKeyRef": {"name": "db", "key": "dsn"}}}
FROM_FILE = "--database-url=file:/etc/outlast/database-url/url"


def defaults(prefix="OUTLAST_DATABASE_", authority="/etc/outlast/database/ca.crt", **more):
    tls = {"SSLMODE": "verify-full", "SSLROOTCERT": authority}
    env = [URL, *({"name": prefix + name, "value": value} for name, value in tls.items())]
    return WorkerDefaults.model_validate({"image": "outlast", "database": {"env": env}, **more})


TODAY = defaults(databaseSecret={"name": "db", "key": "dsn"})


def source(release="0.2.0", **template):
    return Source(entrypoint="shop:order", image="shop", release=release, template=template)


def worker(source, defaults=TODAY):
    run = RunWorkers("ab" * 32, source, 1)
    return manifests.deployment(manifests.of_version(OWNER, OWNER, run), run, defaults, replicas=1)["spec"][
        "template"
    ]


def container(pod):
    return pod["spec"]["containers"][0]


def variables(pod):
    return {each["name"]: each.get("value") for each in container(pod)["env"]}


def test_a_worker_reads_the_mounted_url_and_has_none_of_libpqs_variables():
    pod = worker(source())
    assert FROM_FILE in container(pod)["args"]
    assert {"secretName": "db", "items": [{"key": "dsn", "path": "url"}]} in [
        volume.get("secret") for volume in pod["spec"]["volumes"]
    ]
    assert variables(pod)["OUTLAST_DATABASE_SSLMODE"] == "verify-full"
    assert not [name for name in variables(pod) if name.startswith("PG")]


def test_a_url_in_the_template_is_not_overruled_by_the_file():
    pod = worker(source(env=[{"name": "OUTLAST_DATABASE_URL", "value": "postgresql://pooler"}]))
    assert FROM_FILE not in container(pod)["args"]


@pytest.mark.parametrize(
    ("job", "reads"), [(InspectJob(source()), False), (ReplayJob(source(), "ab", 5), True)]
)
def test_only_a_job_that_needs_the_database_is_given_the_file(job, reads):
    pod = manifests.job(OWNER, job, TODAY)["spec"]["template"]
    assert (FROM_FILE in container(pod)["args"]) == reads
    assert ("outlast-database-url" in [volume["name"] for volume in pod["spec"]["volumes"]]) == reads


def test_the_first_releases_image_gets_the_pod_that_its_own_chart_gave_it():
    pod, released = worker(source(release="")), defaults(prefix="PG")
    assert variables(pod)["PGSSLMODE"] == "verify-full"
    assert pod["metadata"]["annotations"][names.DEFAULTS] == released.digest != TODAY.digest
    assert pod == worker(source(release=""), released)


def test_the_first_releases_image_is_given_the_systems_authorities_by_their_path():
    pod = worker(source(release=""), defaults(authority="system"))
    assert variables(pod)["PGSSLROOTCERT"] == "/etc/ssl/certs/ca-certificates.crt"


def test_workers_need_the_databases_secret_and_what_the_charts_template_names():
    template = {"imagePullSecrets": [{"name": "registry"}], "envFrom": [{"configMapRef": {"name": "proxy"}}]}
    needs = sorted((each.kind, each.name) for each in defaults(templates=[template]).needs)
    assert needs == [("ConfigMap", "proxy"), ("Secret", "db"), ("Secret", "registry")]

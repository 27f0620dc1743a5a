"""One cluster and one release serve all tests that do not change the release itself."""

import os

import pytest

from tests.support.cluster import Cluster
from tests.support.deployed import Deployed
from tests.support.deployed_set import DeployedSet
from tests.support.release import Release


@pytest.fixture(scope="session")
def cluster():
    cluster = Cluster()
    yield cluster
    cluster.close()


@pytest.fixture(scope="session")
def release(cluster):
    """Installed with no values but the images."""
    release = Release(cluster)
    try:
        release.install()
    except Exception as error:
        error.add_note(release.diagnosis())
        release.remove()
        raise
    yield release
    release.remove()


@pytest.fixture
def own_release(cluster, release):
    """A second namespace, not yet installed. The shared release comes first, and so owns the CRDs."""
    own = Release(cluster)
    yield own
    own.remove()


@pytest.fixture
def first_release(cluster):
    """A namespace, not yet installed, on a cluster without Outlast's CRDs. It leaves none behind."""
    plurals = ("workflowsets", "workflows", "workflowversions")
    crds = ("customresourcedefinitions", *(f"{plural}.outlast.dev" for plural in plurals))
    if cluster.kubectl("get", *crds, "--ignore-not-found"):
        assert "E2E_API_SERVER_PID" not in os.environ, "another test has used the throwaway cluster first"
        pytest.skip("this cluster has Outlast's CRDs already, so no release of these tests can own them")
    first = Release(cluster)
    yield first
    first.disconnect()
    try:
        first.helm("uninstall", "outlast", "--ignore-not-found")  # Its hook takes the finalizers off.
    finally:
        first.remove()
    cluster.kubectl("delete", *crds, "--ignore-not-found")


@pytest.fixture
def workflow(release):
    """Makes Workflows in the shared release, and frees their pods after the test."""
    yield from _making(Deployed, release)


@pytest.fixture
def workflow_set(release):
    yield from _making(DeployedSet, release)


def _making(kind, release):
    made = []

    def make(name, **spec):
        made.append(kind(release, name, **spec))
        return made[-1]

    yield make
    for each in made:
        each.remove()


def pytest_collection_modifyitems(items):
    """Only the release that installed the CRDs upgrades them, so upgrades go before the shared release."""
    items.sort(key=lambda item: "first_release" not in item.fixturenames)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and call.when == "call":
        for fixture in item.funcargs.values():
            if isinstance(fixture, Release):
                report.sections.append((f"namespace {fixture.namespace}", fixture.diagnosis()))
    return report

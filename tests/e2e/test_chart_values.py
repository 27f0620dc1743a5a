"""What the chart renders."""

import pytest
import yaml

from outlast_api.app import create_app
from outlast_api.settings import Settings
from tests.support.cluster import CHART, CommandFailed


def rendered(cluster, **values):
    return [
        each for each in yaml.safe_load_all(cluster.helm("template", "outlast", CHART, values=values)) if each
    ]


def test_two_renders_are_equal_and_hold_no_secret(cluster):
    first, second = (cluster.helm("template", "outlast", CHART) for _ in range(2))
    assert first == second
    kinds = [document["kind"] for document in yaml.safe_load_all(first) if document]
    assert kinds.count("CustomResourceDefinition") == 3
    assert not {"Secret", "ClusterRole", "ClusterRoleBinding"} & set(kinds)


def test_a_tag_of_digits_stays_as_written(cluster):
    assert '"outlast:20260131"' in cluster.helm(
        "template", "outlast", CHART, values={"image": {"tag": 20260131}}
    )


@pytest.mark.parametrize("published", [False, True])
def test_the_ingress_has_every_route_and_metrics_only_if_asked(cluster, published):
    values = {"ingress": {"enabled": True, "host": "a.example", "publishMetrics": published}}
    documents = yaml.safe_load_all(cluster.helm("template", "outlast", CHART, values=values))
    (ingress,) = [document for document in documents if document and document["kind"] == "Ingress"]
    rules = ingress["spec"]["rules"][0]["http"]["paths"]
    prefixes = tuple(rule["path"].rstrip("/") + "/" for rule in rules if rule["pathType"] != "Exact")
    paths = {route.path for route in create_app(None, Settings(no_auth=True)).routes}
    left_out = {path for path in paths - {rule["path"] for rule in rules} if not path.startswith(prefixes)}
    assert left_out == (set() if published else {"/metrics"})


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"api": {"replica": 2}}, "replica"),
        ({"workers": {"template": {"containers": []}}}, "containers"),
        ({"ingress": {"enabled": True}}, "ingress.host is empty"),
        ({"database": {"tls": {"mode": "require"}}}, "bundled Postgres does not serve TLS"),
        ({"database": {"existingSecret": "db", "tls": {"mode": "verify-ca"}}}, "needs certificates"),
        ({"workers": {"template": {"resources": {"limit": {"cpu": 1}}}}}, "limit"),
        ({"api": {"resources": {"limits": {"memroy": "1Gi"}}}}, "memroy"),
        ({"workers": {"template": {"resources": {"limits": {"memory": "256MB"}}}}}, "256MB"),
        ({"postgres": {"storage": {"size": "8GB"}}}, "8GB"),
        ({"api": {"retention": "30days"}}, "30days"),
        ({"operator": {"env": [{"name": "A", "valu": "b"}]}}, "valu"),
        ({"api": {"tokenReview": {"workflows": {"shop/wbe": ["order"]}}}}, "limits shop/wbe"),
        ({"commonLabels": {"app.kubernetes.io/name": "mine"}}, "Outlast sets itself"),
    ],
)
def test_bad_values_are_refused(cluster, values, cause):
    with pytest.raises(CommandFailed, match=cause):
        cluster.helm("template", "outlast", CHART, values=values)


@pytest.mark.parametrize(
    ("component", "name"),
    [("api", "outlast-api"), ("operator", "outlast-operator"), ("hooks", "outlast-secrets")],
)
def test_a_component_takes_the_usual_additions(cluster, component, name):
    hostile = 'a: "b"\n# {{ c }}'
    added = {
        "env": [{"name": "OUTLAST_LOG_LEVEL", "value": hostile}],
        "envFrom": [{"secretRef": {"name": "extra"}}],
        "volumes": [{"name": "extra", "emptyDir": {}}],
        "volumeMounts": [{"name": "extra", "mountPath": "/extra"}],
        "initContainers": [{"name": "first", "image": "first"}],
        "extraContainers": [{"name": "beside", "image": "beside"}],
        "serviceAccount": {"annotations": {"role": hostile}},
        "priorityClassName": "high",
    }
    objects = {
        each["kind"]: each
        for each in rendered(cluster, **{component: added})
        if each["metadata"]["name"] == name
    }
    pod = (objects.get("Deployment") or objects["Job"])["spec"]["template"]["spec"]
    own, *others = pod["containers"]
    assert [each for each in own["env"] if each["name"] == "OUTLAST_LOG_LEVEL"] == added["env"]
    assert (own["envFrom"], own["volumeMounts"][-1:]) == (added["envFrom"], added["volumeMounts"])
    assert (pod["initContainers"], others) == (added["initContainers"], added["extraContainers"])
    assert (pod["volumes"][-1:], pod["priorityClassName"]) == (added["volumes"], "high")
    assert objects["ServiceAccount"]["metadata"]["annotations"]["role"] == hostile


def test_common_labels_are_on_every_object_and_pod(cluster):
    enabled = {"enabled": True}
    metrics = dict.fromkeys(("serviceMonitor", "podMonitor", "prometheusRule", "dashboards"), enabled)
    values = {"ingress": enabled | {"host": "a.example"}, "networkPolicy": enabled, "metrics": metrics}
    objects = rendered(cluster, commonLabels={"cost": "007"}, **values)
    pods = [each["spec"]["template"] for each in objects if "template" in each.get("spec", {})]
    assert len(pods) == 5
    assert {each["metadata"]["labels"].get("cost") for each in objects + pods} == {"007"}


def test_a_service_account_is_limited_to_its_workflows(cluster):
    review = {"serviceAccounts": {"a/web": "write", "b/*": "review"}, "workflows": {"a/web": ["buy", "pay"]}}
    text = cluster.helm("template", "outlast", CHART, values={"api": {"tokenReview": review}})
    assert "value: a/web=write:buy,pay b/*=review" in text

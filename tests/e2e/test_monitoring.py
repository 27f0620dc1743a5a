"""The chart's options for Prometheus and Grafana, rendered. tests/monitoring proves what they hold."""

import json
import os
import re

import pytest
import yaml

from tests.support.cluster import CHART, CommandFailed, eventually, run
from tests.support.deployed import shop


def rendered(**metrics):
    """The manifests by kind and name."""
    command = ["helm", f"--kubeconfig={os.devnull}", "template", "outlast", CHART, "--namespace=shop"]
    command += ["--kube-version=1.30.0", "--values=-"]
    manifests = yaml.safe_load_all(run(*command, stdin=json.dumps({"metrics": metrics})))
    return {(each["kind"], each["metadata"]["name"]): each for each in manifests if each}


def pod(manifests, component):
    return manifests["Deployment", f"outlast-{component}"]["spec"]["template"]


def annotated(manifests):
    """The components that carry scrape annotations."""
    pods = {component: pod(manifests, component) for component in ("api", "operator")}
    pods["worker"] = manifests["ConfigMap", "outlast-operator"]
    return {component for component, described in pods.items() if "prometheus.io/scrape" in str(described)}


def test_a_pod_is_scraped_by_its_monitor_or_else_by_its_annotations():
    plain = rendered()
    assert annotated(plain) == {"api", "operator", "worker"}
    assert not [key for key, each in plain.items() if "monitoring" in str(each["metadata"].get("labels"))]

    by_service = rendered(serviceMonitor={"enabled": True, "labels": {"release": "x: {y}"}})
    assert annotated(by_service) == {"operator", "worker"}
    monitor, service = by_service["ServiceMonitor", "outlast-api"], by_service["Service", "outlast-api"]
    assert monitor["metadata"]["labels"]["release"] == "x: {y}"
    assert monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["spec"]["endpoints"] == [{"port": service["spec"]["ports"][0]["name"], "interval": "15s"}]

    by_pod = rendered(podMonitor={"enabled": True, "interval": "1m"})
    assert annotated(by_pod) == {"api"}
    monitor, operator = by_pod["PodMonitor", "outlast-pods"]["spec"], pod(by_pod, "operator")
    labels, (port,) = operator["metadata"]["labels"], operator["spec"]["containers"][0]["ports"]
    (expression,) = monitor["selector"]["matchExpressions"]
    assert monitor["selector"]["matchLabels"].items() <= labels.items()
    assert expression["values"] == [labels[expression["key"]], "worker"]
    assert monitor["podMetricsEndpoints"] == [{"port": port["name"], "interval": "1m"}]


def test_the_rules_are_those_of_the_file_for_one_namespace():
    options = {
        "enabled": True,
        "alertLabels": {"team": "shop"},
        "disabledAlerts": ["OutlastDrainStuck"],
        "runbookUrl": "https://wiki.example/outlast",
    }
    text = (CHART / "files" / "alerts.yaml").read_text().replace('namespace=~".*"', 'namespace="shop"')
    expected = yaml.safe_load(text.replace("docs/runbook.md#", "https://wiki.example/outlast#"))
    for group in expected["groups"]:
        group["rules"] = [rule for rule in group["rules"] if rule.get("alert") != "OutlastDrainStuck"]
        for rule in group["rules"]:
            rule.get("labels", {})["team"] = "shop"
    assert rendered(prometheusRule=options)["PrometheusRule", "outlast-alerts"]["spec"] == expected

    with pytest.raises(CommandFailed, match="there is no alert DrainStuck"):
        rendered(prometheusRule=options | {"disabledAlerts": ["DrainStuck"]})


def test_the_sidecar_gets_the_dashboards_as_they_are_in_their_files():
    manifests = rendered(dashboards={"enabled": True, "annotations": {"grafana_folder": "Outlast"}})
    for name in ("overview", "rollouts", "workers"):
        config_map = manifests["ConfigMap", f"outlast-dashboard-{name}"]
        assert config_map["metadata"]["labels"]["grafana_dashboard"] == "1"
        assert config_map["metadata"]["annotations"] == {"grafana_folder": "Outlast"}
        file = CHART / "files" / "dashboards" / f"{name}.json"
        assert config_map["data"] == {f"outlast-{name}.json": file.read_text()}


def test_the_operator_exports_all_that_the_dashboards_and_alerts_ask_of_it(release, workflow):
    files = [CHART / "files" / "alerts.yaml", *(CHART / "files" / "dashboards").iterdir()]
    wanted = {name for file in files for name in re.findall(r"outlast_operator_\w+", file.read_text())}
    assert len(wanted) > 5
    workflow("watched").deploy(files=shop("v1"))

    def missing():
        path = f"{release.path('pods')}/{eventually(release.leader)}:9090/proxy/metrics"
        return wanted - set(re.findall(r"^\w+", release.cluster.http.get(path).text, re.M))

    eventually(missing, lambda names: not names)
    assert release.operator_metric("outlast_event_loop_lag_seconds_count", component="operator") > 0

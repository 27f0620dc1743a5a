"""How a WorkflowSet is read, and the names and objects that it gets."""

import re

import pytest

from outlast._code.inspection import Inspection, Inspections
from outlast_operator.actions import RunWorkers
from outlast_operator.formatting import is_pool_host, pool_marker
from outlast_operator.job_output import conclude
from outlast_operator.kube import manifests, names, resources
from outlast_operator.kube.client import Kind
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.spec import Source


def read(**spec):
    body = {"metadata": {"name": "shop", "generation": 1}, "spec": {"entrypoint": "shop.flows", **spec}}
    return resources.set_desired(body, "outlast:1")


@pytest.mark.parametrize(
    ("spec", "problem"),
    [
        ({"entrypoint": "shop.flows:order"}, "spec.entrypoint: name a module or a package"),
        (
            {"scaling": {"maxReplicas": 2}, "workflows": {"order": {"scaling": {"minReplicas": 3}}}},
            "spec.workflows.order.scaling: minReplicas (3) is above maxReplicas (2)",
        ),
        (
            {"workflows": {"order": {"schedules": [{"name": "a", "cron": "x"}]}}},
            "spec.workflows.order.schedules.0",
        ),
    ],
)
def test_what_gets_past_the_crd_is_refused_by_name(spec, problem):
    assert read(**spec).invalid.message.startswith(problem)


def test_what_one_workflow_changes_is_merged_over_the_rest():
    shared = {"steps": [{"weight": 5}], "replaySample": 7}
    spec = read(rollout=shared, workflows={"order": {"rollout": {"steps": []}}}).spec
    assert spec.policy_of("order") == {"rollout": {"steps": [], "replaySample": 7}}
    assert spec.policy_of("refund") == {"rollout": shared}


def test_any_name_in_the_code_gets_a_resource_of_its_own():
    given = ["pay-out", "pay_out", "Pay_Out", "pay out", "_", "付款", "x" * 64, "x" * 65, "a.b", "a..b"]
    made = list(map(names.member, given))
    assert (made[0], len(set(made))) == ("pay-out", len(given))
    assert all(re.fullmatch(r"[a-z0-9]([-.]?[a-z0-9]){0,62}", name) for name in made)


def test_a_workflow_cannot_claim_the_runs_of_another_name():
    spec = {"entrypoint": "shop", "workflowSet": "shop", "member": {"name": "pay_out"}}
    for name, expected in ((names.member("pay_out"), "pay_out"), ("other", "other")):
        body = {"metadata": {"name": name, "generation": 1}, "spec": spec}
        assert resources.desired(body, "outlast:1").workflow == expected


def test_a_pools_pods_are_known_by_their_name_and_labels():
    source = Source(entrypoint="shop", workflow_set="s" * 63, template={"labels": {names.WORKFLOW: "mine"}})
    place = manifests.of_pool(manifests.Owner(Kind.SET, "s" * 63, "uid"), source.digest)
    made = manifests.deployment(
        place, RunWorkers(source.digest, source, 1), WorkerDefaults(image="o"), replicas=1
    )
    host, pod = f"{made['metadata']['name']}-"[:58] + "x7k2p", made["spec"]["template"]
    assert (pool_marker(source.digest) in host, is_pool_host(host)) == (True, True)
    assert (
        names.set_of(names.group_of(pod["metadata"]["labels"]))
        == made["metadata"]["labels"]["outlast.dev/set"]
    )
    assert f"--pool={source.digest}" in pod["spec"]["containers"][0]["args"]


def test_an_image_of_the_first_release_is_refused():
    report = Inspections(workflows=(Inspection(workflow="order", hash="a" * 64, entrypoint="shop:order"),))
    assert conclude("inspect-1", 0, report.model_dump_json()).reason == "ImageTooOld"

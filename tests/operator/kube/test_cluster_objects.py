"""What the controller writes, and how it reads what Kubernetes reports. tests/e2e does the same for real."""

import copy
import json

import pytest

from outlast import OutlastError
from outlast_operator.actions import RunCanary, RunWorkers
from outlast_operator.formatting import canary_marker
from outlast_operator.jobs import InspectJob, ReplayJob
from outlast_operator.kube import manifests, names, pods, resources, revival
from outlast_operator.kube.client import Kind
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.needs import needs_of
from outlast_operator.observed import Workers
from outlast_operator.spec import Source

HASH = "ab" * 32
WORKFLOW = manifests.Owner(Kind.WORKFLOW, "orders", "uid-1")
VERSION = manifests.Owner(Kind.VERSION, "orders-ababababab", "uid-2")
SOURCE = Source(entrypoint="shop:order", image="registry.example/shop:1")
DEFAULTS = WorkerDefaults.model_validate(
    {
        "image": "outlast:1",
        "database": {"env": [{"name": "OUTLAST_DATABASE_URL", "value": "postgresql://db"}]},
        "templates": [
            {"env": [{"name": "LEVEL", "value": "info"}], "securityContext": {"runAsUser": 10001}},
            {"resources": {"requests": {"cpu": "1"}}, "tolerations": [{"key": "batch"}]},
        ],
    }
)


def placement(run, workflow="orders"):
    return manifests.of_version(manifests.Owner(Kind.WORKFLOW, workflow, "uid"), VERSION, run)


def deployment(source=SOURCE, replicas=2):
    run = RunWorkers(HASH, source, replicas)
    return manifests.deployment(placement(run), run, DEFAULTS, replicas=replicas or 1)


def pod_of(deployment, ready=False, **container):
    pod = copy.deepcopy(deployment["spec"]["template"])
    pod["metadata"]["name"] = "pod"
    pod["status"] = {
        "conditions": [{"type": "Ready", "status": str(ready)}],
        "containerStatuses": [{"name": "outlast", "state": {"running": {}}, **container}],
    }
    return pod


def observed(deployment, *its_pods, defaults=DEFAULTS.digest, warnings=()):
    deployment["metadata"]["generation"] = 1
    return pods.workers(deployment, its_pods, {defaults}, lambda pod: warnings)


def test_a_template_is_laid_over_the_defaults_but_cannot_take_the_operators_labels():
    template = {
        "labels": {"team": "shop", names.VERSION: "mine"},
        "env": [{"name": "LEVEL", "value": "debug"}],
        "resources": {"limits": {"memory": "1Gi"}},
        "securityContext": {"fsGroup": 5},
        "terminationGracePeriodSeconds": 120,
    }
    pod = deployment(SOURCE.model_copy(update={"template": template}))["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert (pod["metadata"]["labels"]["team"], pod["metadata"]["labels"][names.VERSION]) == (
        "shop",
        HASH[:10],
    )
    assert [each["value"] for each in container["env"]] == ["postgresql://db", "debug"]
    assert container["resources"] == template["resources"]
    assert "--grace=115" in container["args"]
    assert pod["spec"]["tolerations"] == [{"key": "batch"}]
    assert pod["spec"]["securityContext"] == {
        "runAsNonRoot": True,
        "seccompProfile": {"type": "RuntimeDefault"},
        "runAsUser": 10001,
        "fsGroup": 5,
    }
    assert pod["spec"]["automountServiceAccountToken"] is False


def test_only_the_replay_job_is_given_the_database():
    def variables(job):
        (container,) = manifests.job(WORKFLOW, job, DEFAULTS)["spec"]["template"]["spec"]["containers"]
        return [each["name"] for each in container["env"]]

    assert variables(InspectJob(SOURCE)) == ["LEVEL", "OUTLAST_RELEASED_HASH"]
    assert variables(ReplayJob(SOURCE, HASH, 5)) == ["OUTLAST_DATABASE_URL", "LEVEL"]


def test_files_with_one_name_in_different_folders_stay_apart():
    source = SOURCE.model_copy(update={"files": {"a/é.py": "1", "b/é.py": "2", "a/è.py": "3"}})
    config_map = manifests.files(WORKFLOW, source)
    volume = deployment(source)["spec"]["template"]["spec"]["volumes"][-1]["configMap"]
    assert volume["name"] == config_map["metadata"]["name"]
    mounted = {
        item["path"].removeprefix("root/"): config_map["data"][item["key"]] for item in volume["items"]
    }
    assert mounted == source.files


def test_long_names_give_distinct_job_names_that_fit():
    made = {names.job("w" * 62 + last, InspectJob(SOURCE).key) for last in "ab"}
    assert [len(name) for name in made] == [63, 63]


def test_what_restarts_workers_is_stable_between_releases():
    assert (SOURCE.digest, DEFAULTS.digest) == ("f45f19b9b95dd565", "6e6827ca6d")
    assert DEFAULTS.model_copy(update={"image": "outlast:2"}).digest == DEFAULTS.digest


def test_workers_are_counted_by_their_source():
    old, new = deployment(), deployment(SOURCE.with_image("shop:2"))
    stopping = pod_of(old, ready=True)
    stopping["metadata"]["deletionTimestamp"] = "2026-01-01T00:00:00Z"
    crashed = {"state": {"waiting": {"reason": "ImagePullBackOff"}}}
    seen = observed(
        new, pod_of(old, ready=True), pod_of(old, **crashed), stopping, pod_of(new, True), pod_of(new)
    )
    assert seen == Workers(SOURCE.with_image("shop:2").digest, replicas=2, ready=1, outdated=1, hosts={"pod"})
    assert observed(deployment(replicas=None)).replicas is None
    assert observed(deployment(), defaults="other").source == ""


@pytest.mark.parametrize(
    ("restarts", "last", "cause"),
    [
        (0, {"exitCode": 1}, None),
        (1, {"exitCode": 1}, "exits with code 1"),
        (2, {"exitCode": 1, "message": "Traceback\nKeyError: 'KEY'\n"}, "exits with code 1: KeyError: 'KEY'"),
        (2, {"exitCode": 137, "reason": "OOMKilled"}, "ran out of memory"),
    ],
)
def test_a_worker_has_failed_once_it_keeps_crashing(restarts, last, cause):
    made = deployment()
    waiting = {"waiting": {"reason": "CrashLoopBackOff"}}
    failure = observed(
        made, pod_of(made, state=waiting, restartCount=restarts, lastState={"terminated": last})
    ).failure
    assert failure is None if cause is None else cause in failure.message


@pytest.mark.parametrize(
    ("image_id", "pinned"),
    [
        ("registry.example/shop@sha256:12", "registry.example/shop@sha256:12"),
        ("docker-pullable://registry.example/shop@sha256:12", "registry.example/shop@sha256:12"),
        ("mirror.example:5000/other@sha256:12", "registry.example/shop@sha256:12"),
        ("sha256:12", None),
        ("docker://sha256:12", None),
        ("docker.io/library/import-2026-01-31@sha256:12", None),
    ],
)
def test_only_a_pullable_digest_pins_an_image(image_id, pinned):
    assert pods.pinned_image(pod_of(deployment(), imageID=image_id)) == pinned


@pytest.mark.parametrize(
    ("asked", "repository"),
    [
        ("shop", "shop"),
        ("localhost:5000/shop", "localhost:5000/shop"),
        ("localhost:5000/a/shop:1.4", "localhost:5000/a/shop"),
    ],
)
def test_an_image_is_pinned_in_the_repository_that_was_asked_for(asked, repository):
    pod = pod_of(deployment(SOURCE.with_image(asked)), imageID="other.example/twin@sha256:12")
    assert pods.pinned_image(pod) == f"{repository}@sha256:12"


@pytest.mark.parametrize(("count", "reason"), [(2, None), (3, "FailedMount")])
def test_a_mount_that_keeps_failing_is_an_obstacle(count, reason):
    made, warning = deployment(), {"reason": "FailedMount", "message": "not found", "count": count}
    waiting = pod_of(made, state={"waiting": {"reason": "ContainerCreating"}})
    obstacle = observed(made, waiting, warnings=[warning]).obstacle
    assert (obstacle and obstacle.reason) == reason
    assert observed(made, pod_of(made), warnings=[warning]).obstacle is None


@pytest.mark.parametrize(
    ("restarts", "is_ready", "fails"), [(1, False, False), (2, False, True), (2, True, False)]
)
def test_a_sidecar_has_failed_once_it_keeps_crashing(restarts, is_ready, fails):
    template = {"initContainers": [{"name": "proxy", "image": "proxy:1", "restartPolicy": "Always"}]}
    made = deployment(SOURCE.model_copy(update={"template": template}))
    pod, last = pod_of(made), {"terminated": {"exitCode": 2, "message": "no such instance\n"}}
    pod["status"]["initContainerStatuses"] = [
        {
            "name": "proxy",
            "ready": is_ready,
            "restartCount": restarts,
            "state": {"running": {}},
            "lastState": last,
        }
    ]
    failure = observed(made, pod).failure
    assert (failure and failure.message) == (
        "the init container proxy exits with code 2: no such instance" if fails else None
    )


@pytest.mark.parametrize(
    ("policy", "started", "words"),
    [
        (None, True, "the init container proxy has not ended (a sidecar needs restartPolicy: Always)"),
        ("Always", False, "the sidecar proxy has not passed its startup probe"),
        ("Always", True, ""),
    ],
)
def test_an_init_container_that_holds_up_a_pod_is_named(policy, started, words):
    template = {"initContainers": [{"name": "proxy", "image": "proxy:1", "restartPolicy": policy}]}
    made = deployment(SOURCE.model_copy(update={"template": template}))
    pod = pod_of(made)
    pod["status"]["initContainerStatuses"] = [{"name": "proxy", "started": started, "state": {"running": {}}}]
    assert observed(made, pod).waits_for == words


def test_a_paused_deployment_is_an_obstacle_once_it_holds_back_a_source():
    old, new = deployment(), deployment(SOURCE.with_image("shop:2"))
    old["spec"]["paused"] = new["spec"]["paused"] = True
    assert observed(old, pod_of(old, ready=True)).obstacle is None
    assert "rollout resume deployment/orders-ababababab" in observed(new, pod_of(old, True)).obstacle.message


def test_canary_pods_are_known_by_their_name_and_not_selected_with_the_others():
    workflow = "w" * 63
    run = RunCanary(HASH, SOURCE, 1)
    canary = manifests.deployment(placement(run, workflow), run, DEFAULTS, replicas=1)
    assert canary_marker(HASH) in canary["metadata"]["name"][:58]
    selector = manifests.budget(placement(RunWorkers(HASH, SOURCE, 1), workflow))["spec"]["selector"][
        "matchLabels"
    ]
    assert not selector.items() <= canary["spec"]["template"]["metadata"]["labels"].items()


def test_all_that_a_template_names_is_needed():
    template = {
        "labels": {"image": "only a label"},
        "env": [{"name": "KEY", "valueFrom": {"secretKeyRef": {"name": "keys", "key": "a"}}}],
        "initContainers": [
            {"name": "proxy", "image": "proxy:1", "envFrom": [{"configMapRef": {"name": "proxy"}}]}
        ],
        "volumes": [
            {"name": "a", "secret": {"secretName": "tls"}},
            {"name": "b", "projected": {"sources": [{"secret": {"name": "token"}}]}},
            {"name": "c", "persistentVolumeClaim": {"claimName": "data"}},
        ],
        "imagePullSecrets": [{"name": "registry"}],
        "serviceAccountName": "shop",
    }
    assert [
        f"{each.kind} {each.name}" for each in needs_of(SOURCE.model_copy(update={"template": template}))
    ] == [
        "ConfigMap proxy",
        "Image proxy:1",
        "Image registry.example/shop:1",
        "PersistentVolumeClaim data",
        "Secret keys",
        "Secret registry",
        "Secret tls",
        "Secret token",
        "ServiceAccount shop",
    ]


@pytest.mark.parametrize(
    ("spec", "step"),
    [
        ({"entrypoint": "a:b"}, "mark"),
        ({"deletedUnder": "Drain"}, None),
        ({"deletedUnder": "Drain", "graph": {}}, "revive"),
        ({"deletedUnder": "Drain", "deletionPolicy": "Cancel"}, None),
        ({"deletedUnder": "Drain", "deletionPolicy": "Cancel", "entrypoint": "a:b"}, "mark"),
        ({"deletionPolicy": "Orphan", "entrypoint": "a:b"}, None),
    ],
)
def test_only_the_same_policy_applied_again_undoes_a_deletion(spec, step):
    workflow = {"metadata": {"deletionTimestamp": "2026-01-01T00:00:00Z"}, "spec": spec}
    assert (revival.must_be_marked(workflow), revival.is_applied_again(workflow)) == (
        step == "mark",
        step == "revive",
    )


def desired(**spec):
    return resources.desired({"metadata": {"name": "orders", "generation": 3}, "spec": spec}, "outlast:1")


def test_a_graph_becomes_a_file_beside_the_others():
    graph = {"nodes": {"a": {"type": "set", "value": "é"}}}
    spec = desired(graph=graph, files={"nodes.py": ""}).spec
    assert (spec.entrypoint, spec.image, sorted(spec.files)) == (
        "graph.json",
        "outlast:1",
        ["graph.json", "nodes.py"],
    )
    assert json.loads(spec.files["graph.json"]) == graph


def test_an_invalid_field_is_named_and_the_rest_of_the_spec_stands():
    schedules = [{"name": "daily", "cron": "@daily", "timezone": "Mars/Olympus"}]
    read = desired(entrypoint="a:b", schedules=schedules, scaling={"maxReplicas": 3})
    assert read.invalid.message.startswith("spec.schedules.0.timezone: 'Mars/Olympus' is not an IANA")
    assert read.spec.scaling.max_replicas == 3


@pytest.mark.parametrize(("text", "cause"), [("{", "while parsing"), ("{}", "image"), (None, "No such file")])
def test_unreadable_defaults_name_the_file_and_the_cause(tmp_path, text, cause):
    path = tmp_path / "defaults.yaml"
    if text is not None:
        path.write_text(text)
    with pytest.raises(OutlastError, match=f"(?s)defaults.yaml.*{cause}"):
        WorkerDefaults.read(path)

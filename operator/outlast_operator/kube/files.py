"""The ConfigMaps that carry `spec.files`. Each is named by its contents, and never changes."""

import asyncio

from outlast_operator.kube import manifests, names
from outlast_operator.kube.client import Body, Kind, Namespace
from outlast_operator.kube.manifests import Owner
from outlast_operator.spec import Source


async def write(namespace: Namespace, workflow: Owner, source: Source) -> None:
    if source.files and not await namespace.get(Kind.CONFIG_MAP, names.files(workflow.group, source.files)):
        await namespace.create(Kind.CONFIG_MAP, manifests.files(workflow, source))


def mounted_by(body: Body) -> set[str]:
    """The ConfigMap of files that a Job's, a Deployment's or a ReplicaSet's pods mount, if any."""
    volumes = body["spec"]["template"]["spec"].get("volumes", ())
    return {volume["configMap"]["name"] for volume in volumes if volume["name"] == manifests.FILES_VOLUME}


async def prune(namespace: Namespace, group: str) -> None:
    """Deletes the ConfigMaps that nothing mounts. That is safe, because `write` recreates one on demand."""
    kinds = (Kind.CONFIG_MAP, Kind.JOB, Kind.DEPLOYMENT, Kind.REPLICA_SET)
    config_maps, jobs, deployments, replica_sets = await asyncio.gather(
        *(namespace.list(kind, labels=names.selector(group)) for kind in kinds)
    )
    # A Deployment in mid-roll still needs its earlier files. A deleted one leaves ReplicaSets for a moment.
    uids = {each["metadata"]["uid"] for each in deployments}
    replica_sets = [each for each in replica_sets if uids & manifests.owners_of(each)]
    mounted = {name for body in (*jobs, *deployments, *replica_sets) for name in mounted_by(body)}
    for name in {each["metadata"]["name"] for each in config_maps} - mounted:
        await namespace.delete(Kind.CONFIG_MAP, name)

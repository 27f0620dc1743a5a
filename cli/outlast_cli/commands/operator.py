"""`outlast operator`."""

from pathlib import Path
from typing import Annotated

import typer

from outlast_cli.options import (
    DEFAULT_SCHEMA,
    DatabaseSchema,
    DatabaseUrl,
    LogFormat,
    LogFormatOption,
    LogLevel,
    LogLevelOption,
    MigrateFirst,
)


def operator(
    database_url: DatabaseUrl,
    namespace: Annotated[
        str, typer.Option(envvar="OUTLAST_NAMESPACE", metavar="NAME", help="The namespace to serve.")
    ],
    worker_defaults: Annotated[
        Path,
        typer.Option(
            envvar="OUTLAST_WORKER_DEFAULTS",
            metavar="FILE",
            help="The workers' default image, database and pod settings. The chart writes this file.",
        ),
    ],
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    kubeconfig: Annotated[
        str | None,
        typer.Option(envvar="OUTLAST_KUBECONFIG", metavar="FILE", help="To run outside the cluster."),
    ] = None,
    host: Annotated[str, typer.Option(envvar="OUTLAST_HOST", help="The address for --port.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(envvar="OUTLAST_PORT", min=0, max=65535, help="Serve /healthz, /readyz and /metrics."),
    ] = None,
    migrate: MigrateFirst = False,
    log_format: LogFormatOption = LogFormat.TEXT,
    log_level: LogLevelOption = LogLevel.INFO,
) -> None:
    """Roll out and drain the Workflows of one Kubernetes namespace."""
    import asyncio

    from outlast_cli.logs import configure_logging
    from outlast_cli.startup import migrate_first
    from outlast_operator.kube import client, controller
    from outlast_operator.kube.template import WorkerDefaults
    from outlast_store import Store

    configure_logging(log_format, log_level)
    defaults = WorkerDefaults.read(worker_defaults)
    if migrate:
        migrate_first(database_url, database_schema)

    async def serve() -> None:
        # The store connects when first used: if Postgres is down, the operator still starts and reports that.
        async with (
            client.connect(namespace, kubeconfig) as cluster,
            Store(database_url, database_schema) as store,
        ):
            await controller.run(store, cluster, defaults, host=host, port=port)

    asyncio.run(serve())

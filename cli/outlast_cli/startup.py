"""What `--migrate` does before a service starts."""

import asyncio
import logging
import signal
import sys

import outlast_store

logger = logging.getLogger(__name__)

_WAIT_SECONDS = 600


def migrate_first(database_url: str, schema: str) -> None:
    # In a container this is process 1, which ignores a SIGTERM that it has no handler for.
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    for name in asyncio.run(outlast_store.migrate(database_url, schema, wait=_WAIT_SECONDS)):
        logger.info("Applied %s", name)
    signal.signal(signal.SIGTERM, before)

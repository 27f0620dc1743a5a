"""How a worker behaves. Times are in seconds."""

from dataclasses import dataclass

CLEANUP_SECONDS = 3
"""How long a stopping worker waits for the attempts that it has cancelled. A pod has 5 after `grace`."""


@dataclass(frozen=True)
class Settings:
    lease: float = 15
    grace: float = 25
    concurrency: int = 256
    """Runs that are being driven at once. Waiting runs do not count."""
    threads: int = 64
    """`def` activities that run at once."""
    linger: float = 2
    """How long a waiting run stays in memory, so that a prompt answer needs no claim and no replay."""
    cache: int = 1_000
    """How many runs may linger."""
    queue: int = 1_000
    """How many runs that only queue for slots are not counted against `concurrency`."""
    queue_delay: float = 1.0
    """How long such a run still counts, so that idle workers get the backlog first."""
    queue_warning: float = 5.0
    """How long a run queues before it gets a warning."""
    abort_after: float = 10
    """How much processor time workflow code may use without waiting."""
    abort_blocked_after: float = 45
    """The same bound in wall time. It is below `stuck_after`, so that only the run at fault is stopped."""
    stuck_after: float = 60
    """How long any one task may block the event loop before the worker gives up its leases."""
    snapshot_threshold: int = 0
    snapshot_max_bytes: int = 1_000_000
    serve_released: bool = True
    """Also serve the versions that release 0.1.0 made of the same code. An operator gives those their own."""
    pool: str | None = None
    """For a set's shared worker: serve only the versions that the operator assigns to this pool."""

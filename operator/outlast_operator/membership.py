"""What a WorkflowSet tells each of its Workflows, in `spec.member`."""

from outlast._definitions.schedule import Schedule
from outlast_operator.jobs import Inspected, JobState, Replayed
from outlast_operator.spec import Document
from outlast_operator.status import Cause


class Found(Document):
    """What the set's inspect job found for one workflow: its hash, or why it cannot be served."""

    hash: str = ""
    released_hash: str | None = None
    schedules: tuple[Schedule, ...] = ()
    cause: Cause | None = None


class Results(Document):
    """What the set's jobs found in the source whose digest is `source`, so that no member runs its own."""

    source: str
    image: str
    release: str
    found: Found
    replayed: bool = False
    """Whether a sample of the open runs with that hash was replayed. `drift` is how it failed."""
    drift: Cause | None = None

    @property
    def inspection(self) -> JobState:
        found = self.found
        return found.cause or Inspected(
            found.hash, self.image, found.schedules, self.release, found.released_hash
        )

    @property
    def replay(self) -> JobState | None:
        return (self.drift or Replayed()) if self.replayed else None


class Membership(Document):
    name: str
    """The name that `POST /runs` takes. It need not be one that a resource can have."""
    results: Results | None = None
    leaving: bool = False
    """It takes no new runs, and is deleted once the last has ended."""
    is_alias: bool = False
    """It joined under another name than the code gives it."""
    accepted_schema: str | None = None

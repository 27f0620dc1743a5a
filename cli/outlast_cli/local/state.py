"""The state folder: what Kubernetes would keep for the operator, and the lock of its one owner.

dev.lock      held while `outlast dev` runs
state.json    each workflow's spec, status and version records
sources/      frozen copies of the project, by digest
hotfixes/     requests from `outlast versions hotfix`
postgres/     the embedded database
database-url  its address, while it runs
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.postgres import EmbeddedPostgres
from outlast_operator.membership import Membership
from outlast_operator.observed import VersionRecord
from outlast_operator.sets.documents import SetSpec, SetStatus
from outlast_operator.spec import Source, WorkflowSpec
from outlast_operator.status import WorkflowStatus

LOCK_FILE = "dev.lock"


class LocalWorkflow(BaseModel):
    spec: WorkflowSpec
    generation: int = 1
    deleting: bool = False
    member: Membership | None = None
    status: WorkflowStatus = WorkflowStatus()
    records: dict[str, VersionRecord] = {}

    def sources(self) -> Iterator[Source]:
        yield self.spec.source
        for record in self.records.values():
            yield record.spec.source
            if record.status.serving is not None:
                yield record.status.serving


class LocalSet(BaseModel):
    spec: SetSpec
    generation: int = 1
    status: SetStatus = SetStatus()


class State(BaseModel):
    database: str | None = None
    """Which database holds the runs that these versions serve."""
    schema_made_at: datetime | None = None
    """Tells that schema from one of the same name on another server."""
    workflows: dict[str, LocalWorkflow] = {}
    workflow_set: LocalSet | None = None


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self.sources = self.path / "sources"
        self.hotfixes = self.path / "hotfixes"
        self._file = self.path / "state.json"
        self._address = self.path / "database-url"

    @contextmanager
    def owned(self) -> Iterator[None]:
        """The kernel frees the lock when its holder dies, however it dies."""
        try:
            made = not self.path.exists()
            for folder in (self.sources, self.hotfixes):
                folder.mkdir(parents=True, exist_ok=True)
            if made:
                (self.path / ".gitignore").write_text("*\n")
            lock = (self.path / LOCK_FILE).open("a+")
        except OSError as error:
            message = f"{self.path} cannot be the state folder: {error.strerror}; choose another --state-dir"
            raise CommandError(message, ExitCode.USAGE) from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.seek(0)
                raise CommandError(
                    f"another `outlast dev` (process {lock.read().strip()}) is using {self.path}: "
                    "stop it, or choose another --state-dir",
                    ExitCode.CONFLICT,
                ) from None
            lock.truncate(0)
            print(os.getpid(), file=lock, flush=True)
            yield

    @contextmanager
    def embedded_database(self) -> Iterator[str]:
        """Gives its URL, and leaves that where other commands find it."""
        with EmbeddedPostgres(self.path / "postgres") as postgres:
            self._address.touch(mode=0o600)
            self._address.write_text(postgres.url)
            try:
                yield postgres.url
            finally:
                self._address.unlink(missing_ok=True)

    def database_url(self) -> str:
        try:
            return self._address.read_text()
        except OSError:
            message = f"give --database-url: no `outlast dev` is running an embedded database in {self.path}"
            raise CommandError(message, ExitCode.USAGE) from None

    def read(self) -> State:
        try:
            return State.model_validate_json(self._file.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return State()
        except ValidationError as error:
            raise CommandError(
                f"{self._file} is damaged ({error.errors()[0]['msg']}): restore it, or remove it to go on "
                "without the versions that it lists"
            ) from None

    def write(self, state: State) -> None:
        write_atomically(self._file, state.model_dump_json(indent=2, exclude_none=True))


def write_atomically(file: Path, text: str) -> None:
    """A reader, or a restart after a crash, finds the old text or the new, never a part."""
    draft = file.with_suffix(".draft")
    with draft.open("w", encoding="utf-8") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(file)

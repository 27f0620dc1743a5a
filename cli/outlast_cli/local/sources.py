"""Frozen copies of the project. They are local mode's images: made once, and named by their content."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from outlast_cli.local.project import Project
from outlast_operator.jobs import JobState
from outlast_operator.status import Cause

_PREFIX = "source@sha256:"


class Sources:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def freeze(self, project: Project) -> str:
        """The project's image. Its digest is of the bytes copied, so it is right even during a save."""
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=self._folder))
        try:
            digest = hashlib.sha256()
            for name, file in sorted((project.code | project.settings).items()):
                with suppress(FileNotFoundError):
                    content = file.read_bytes()
                    digest.update(bytes(name) + b"\0" + hashlib.sha256(content).digest())
                    (draft / name).parent.mkdir(parents=True, exist_ok=True)
                    (draft / name).write_bytes(content)
            image = _PREFIX + digest.hexdigest()
            if not self.root(image).exists():
                draft.rename(self.root(image))
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        for name in project.data:
            link, file = self.root(image) / name, project.root / name
            if link.is_symlink() and link.readlink() != file:  # The project has been moved.
                link.unlink()
            with suppress(FileExistsError, FileNotFoundError):
                link.symlink_to(file)
        return image

    def root(self, image: str) -> Path:
        return self._folder / image.removeprefix(_PREFIX)[:16]

    def keep_only(self, images: Iterable[str]) -> None:
        for folder in set(self._folder.iterdir()) - set(map(self.root, images)):
            shutil.rmtree(folder, ignore_errors=True)

    def unfrozen_state(self, state: JobState, image: str) -> JobState:
        if isinstance(state, Cause):
            return state.model_copy(update={"message": self.unfrozen(state.message, image)})
        return state

    def unfrozen(self, text: str, image: str) -> str:
        """A message about a frozen copy, with its paths as they are in the project."""
        root = self.root(image)
        return text.replace(f"{root}/", "").replace(f"{os.path.relpath(root)}/", "")

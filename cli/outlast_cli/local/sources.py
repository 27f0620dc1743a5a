"""Frozen copies of the project. They are local mode's images: made once, and named by their content."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

from outlast_cli.local.project import Project
from outlast_operator.jobs import InspectedSet, JobState, ReplayedSet
from outlast_operator.status import Cause

_PREFIX = "source@sha256:"
_ROOT_FILE = ".outlast-root"
"""In the copy of a project whose code lies below its top, such as in `src`: the path to that folder."""
_State = TypeVar("_State", bound=JobState)


class Sources:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def freeze(self, project: Project) -> str:
        """The project's image. Its digest is of the bytes copied, so it is right even during a save."""
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=self._folder))
        try:
            digest = hashlib.sha256()
            for name, file in sorted(project.copied().items()):
                with suppress(FileNotFoundError):
                    content = file.read_bytes()
                    digest.update(bytes(name) + b"\0" + hashlib.sha256(content).digest())
                    (draft / name).parent.mkdir(parents=True, exist_ok=True)
                    (draft / name).write_bytes(content)
            # These are not copied, since they hold secrets. A new image is what restarts the workers.
            for file in project.environment:
                with suppress(FileNotFoundError):
                    digest.update(b"\0" + os.fsencode(file.name) + hashlib.sha256(file.read_bytes()).digest())
            if project.above:
                way_down = bytes(project.root.relative_to(project.top))
                digest.update(b"\0\0" + way_down)
                (draft / _ROOT_FILE).write_bytes(way_down)
            image = _PREFIX + digest.hexdigest()
            if not self._top(image).exists():
                draft.rename(self._top(image))
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        for name in project.linked():
            link, file = self._top(image) / name, project.top / name
            if link.is_symlink() and link.readlink() != file:  # The project has been moved.
                link.unlink()
            with suppress(FileExistsError, FileNotFoundError):
                link.symlink_to(file)
        return image

    def root(self, image: str) -> Path:
        """The folder of the copy that imports start from."""
        top = self._top(image)
        try:
            return top / os.fsdecode((top / _ROOT_FILE).read_bytes())
        except FileNotFoundError:
            return top

    def _top(self, image: str) -> Path:
        return self._folder / image.removeprefix(_PREFIX)[:16]

    def keep_only(self, images: Iterable[str]) -> None:
        for folder in set(self._folder.iterdir()) - set(map(self._top, images)):
            shutil.rmtree(folder, ignore_errors=True)

    def unfrozen_state(self, state: _State, image: str) -> _State:
        if isinstance(state, Cause):
            return cast(_State, state.model_copy(update={"message": self.unfrozen(state.message, image)}))
        if isinstance(state, InspectedSet | ReplayedSet):
            workflows: Any = {
                name: self.unfrozen_state(each, image) for name, each in state.workflows.items()
            }
            return cast(_State, replace(state, workflows=workflows))
        return state

    def unfrozen(self, text: str, image: str) -> str:
        """A message about a frozen copy, with its paths as they are in the project."""
        root = self._top(image)
        return text.replace(f"{root}/", "").replace(f"{os.path.relpath(root)}/", "")

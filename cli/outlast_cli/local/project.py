"""Which files of the user's project make up its source."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from outlast._code import locate, settings_file
from outlast._code.target import split_target
from outlast._model.limits import LOCAL_SOURCE_ENTRIES
from outlast_cli.exit_codes import CommandError
from outlast_cli.local.state import LOCK_FILE

_CODE = {".py", ".so", ".pyd"}
_SETTINGS = {".cfg", ".ini", ".json", ".toml", ".yaml", ".yml"}
_SETTINGS_BYTES = 1024 * 1024
_FOREIGN_NAMES = {"__pycache__", "node_modules"}
_FOREIGN_MARKERS = ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG", LOCK_FILE)


@dataclass
class Project:
    """Paths are relative to `root`."""

    root: Path
    target: str
    code: dict[Path, Path] = field(default_factory=dict)
    """Files that are copied, and whose change triggers a deploy. Each maps to its path on disk."""
    settings: dict[Path, Path] = field(default_factory=dict)
    """Copied, since constants may come from them. Activities may write them, so a change deploys nothing."""
    data: list[Path] = field(default_factory=list)
    """Symlinked: every version shares the one file or folder."""
    folders: list[Path] = field(default_factory=list)
    """The folders to watch for new code."""

    def entrypoint(self, like: str) -> str:
        """TARGET, narrowed to the function that `like` names unless it names its own."""
        file, function = split_target(self.target)
        function = function or split_target(like)[1]
        return f"{file}:{function}" if function else file

    def fingerprint(self) -> tuple[object, ...]:
        """Changes with every save, without reading a file."""
        stamps = ((name, _stamp(file)) for name, file in sorted(self.code.items()))
        return (self.root, self.target, *stamps)


def scan_project(target: str, state: Path) -> Project:
    """Runs none of the project's code. Raises `LoadError` where TARGET is not there."""
    location = locate(target)
    project = Project(location.root, location.relative)
    _Scanner(project, location.file, state).walk(location.root, ())
    for file in filter(None, (location.file, settings_file(location.root))):
        name = file.relative_to(project.root) if file.is_relative_to(project.root) else Path(file.name)
        project.code[name] = file
        project.settings.pop(name, None)
    project.data = [name for name in project.data if name not in project.code]
    return project


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ctime_ns, status.st_size


class _Scanner:
    def __init__(self, project: Project, target: Path, state: Path) -> None:
        self._project = project
        self._target = target
        self._state = state
        self._seen = 0

    def walk(self, folder: Path, above: tuple[Path, ...]) -> None:
        project, real = self._project, folder.resolve()
        project.folders.append(folder.relative_to(project.root))
        copied, linked = len(project.code) + len(project.settings), len(project.data)
        for path in self._entries(folder):
            name = path.relative_to(project.root)
            if not os.path.isdir(path):  # noqa: PTH112 (`Path.is_dir` raises where it may not look)
                self._classify(name, path)
            elif path in self._target.parents:
                self.walk(path, (*above, real))
            elif self._is_foreign(path, (*above, real)):
                continue
            elif path.name.isidentifier():
                self.walk(path, (*above, real))
            else:
                project.data.append(name)
        if copied == len(project.code) + len(project.settings) and folder not in self._target.parents:
            project.data[linked:] = [folder.relative_to(project.root)]

    def _entries(self, folder: Path) -> list[Path]:
        try:
            entries = sorted(folder.iterdir())
        except OSError:
            return []
        self._seen += len(entries)
        if self._seen > LOCAL_SOURCE_ENTRIES:
            raise CommandError(
                f"{self._project.root} holds more than {LOCAL_SOURCE_ENTRIES:,} files, and each version is "
                f"a copy of its code: move {self._target.name} to a folder of its own"
            )
        return entries

    def _classify(self, name: Path, path: Path) -> None:
        readable = not path.name.startswith(".") and os.access(path, os.R_OK) and path.is_file()
        if readable and path.suffix in _CODE:
            self._project.code[name] = path
        elif readable and path.suffix in _SETTINGS and (_stamp(path) or (0, 0))[1] <= _SETTINGS_BYTES:
            self._project.settings[name] = path
        else:
            self._project.data.append(name)

    def _is_foreign(self, folder: Path, above: tuple[Path, ...]) -> bool:
        """Version control, environments, caches, state folders, and links that lead back up."""
        return (
            folder.name.startswith(".")
            or folder.name in _FOREIGN_NAMES
            or folder.resolve() in above
            or folder.resolve().is_relative_to(self._state)
            or any(os.path.lexists(folder / marker) for marker in _FOREIGN_MARKERS)
        )

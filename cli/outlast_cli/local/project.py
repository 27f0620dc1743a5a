"""Which files of the user's project make up its source."""

import os
import re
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
# `.env`, `.env.local` and `local.env`, but not an editor's swap file or backup.
_ENVIRONMENT = re.compile(r"\.env(\.(?!sw.$)[\w.-]+)?|\w[\w.-]*\.env")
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
    above: list[Path] = field(default_factory=list)
    """The folders from the parent of `root` up to `top`, as absolute paths."""
    settings_above: list[Path] = field(default_factory=list)
    data_above: list[Path] = field(default_factory=list)
    """What else those folders hold, as absolute paths. Code finds it by going up from `__file__`."""
    environment: list[Path] = field(default_factory=list)
    """`.env` files, as absolute paths. Workers read them at their start, so a change triggers a deploy."""

    @property
    def top(self) -> Path:
        """The folder of `pyproject.toml`. In a `src/` layout it is above `root`."""
        return self.above[-1] if self.above else self.root

    def copied(self) -> dict[Path, Path]:
        """Each file on disk, by its path from `top`."""
        found = {}
        for name, file in (self.code | self.settings).items():
            place = file if file.parent in self.above else self.root / name
            found[place.relative_to(self.top)] = file
        return found | {file.relative_to(self.top): file for file in self.settings_above}

    def linked(self) -> list[Path]:
        """By their paths from `top`."""
        return [(self.root / name).relative_to(self.top) for name in (*self.data, *self.data_above)]

    def entrypoint(self, like: str) -> str:
        """TARGET, narrowed to the function that `like` names unless it names its own."""
        file, function = split_target(self.target)
        function = function or split_target(like)[1]
        return f"{file}:{function}" if function else file

    def fingerprint(self) -> tuple[object, ...]:
        """Changes with every save, without reading a file."""
        stamps = ((name, _stamp(file)) for name, file in sorted(self.code.items()))
        return (self.root, self.target, *stamps, *((file, _stamp(file)) for file in self.environment))


def scan_project(target: str, state: Path) -> Project:
    """Runs none of the project's code. Raises `LoadError` where TARGET is not there."""
    location = locate(target)
    project = Project(location.root, location.relative)
    scanner, pyproject = _Scanner(project, location.file, state), settings_file(location.root)
    scanner.walk(location.root, ())
    scanner.climb(pyproject)
    project.environment = _environment_files(project)
    for file in filter(None, (location.file, pyproject)):
        name = file.relative_to(project.root) if file.is_relative_to(project.root) else Path(file.name)
        project.code[name] = file
        project.settings.pop(name, None)
    project.data = [name for name in project.data if name not in project.code]
    return project


def is_environment_file(path: Path) -> bool:
    return bool(_ENVIRONMENT.fullmatch(path.name))


def folders_with_environment(project: Project) -> set[Path]:
    """Where libraries look for a `.env`: by the code, in the working folder, and above in a repository."""
    found = {*(project.root / folder for folder in project.folders), *project.above}
    for start in (project.top, Path.cwd()):
        line = [start, *start.parents]
        found.update(
            line[: 1 + next((n for n, each in enumerate(line) if os.path.lexists(each / ".git")), 0)]
        )
    return found


def _environment_files(project: Project) -> list[Path]:
    paths = (path for folder in sorted(folders_with_environment(project)) for path in _listing(folder))
    return [path for path in paths if is_environment_file(path) and _is_readable(path)]


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _is_readable(path: Path) -> bool:
    return os.access(path, os.R_OK) and path.is_file()


def _is_settings(path: Path) -> bool:
    named = path.suffix in _SETTINGS and not path.name.startswith(".")
    return named and _is_readable(path) and (_stamp(path) or (0, 0))[1] <= _SETTINGS_BYTES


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

    def climb(self, pyproject: Path | None) -> None:
        """Notes what lies beside the way up to `pyproject.toml`. None of it can be imported."""
        project = self._project
        assumed = project.root.parent if project.root.name == "src" else project.root
        top = pyproject.parent if pyproject else assumed
        project.above = [folder for folder in project.root.parents if folder.is_relative_to(top)]
        for folder in project.above:
            for path in _listing(folder):
                if path == pyproject or project.root.is_relative_to(path):
                    continue
                if _is_settings(path):
                    project.settings_above.append(path)
                elif not (os.path.isdir(path) and self._is_foreign(path, ())):  # noqa: PTH112
                    project.data_above.append(path)

    def _entries(self, folder: Path) -> list[Path]:
        entries = _listing(folder)
        self._seen += len(entries)
        if self._seen > LOCAL_SOURCE_ENTRIES:
            raise CommandError(
                f"{self._project.root} holds more than {LOCAL_SOURCE_ENTRIES:,} files, and each version is "
                f"a copy of its code: move {self._target.name} to a folder of its own"
            )
        return entries

    def _classify(self, name: Path, path: Path) -> None:
        if path.suffix in _CODE and not path.name.startswith(".") and _is_readable(path):
            self._project.code[name] = path
        elif _is_settings(path):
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

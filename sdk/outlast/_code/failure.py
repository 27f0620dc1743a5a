"""The error for code that cannot be loaded or inspected."""

import traceback
from pathlib import Path

from outlast._code.inspection import LoadFailure
from outlast._model.errors import OutlastError

_SDK_FOLDER = Path(__file__).parent.parent


class LoadError(OutlastError):
    """A TARGET is not there, does not import, has no such workflow, or has bad settings."""

    def __init__(self, failure: LoadFailure) -> None:
        super().__init__(failure.message)
        self.failure = failure


def target_error(message: str) -> LoadError:
    return LoadError(LoadFailure(kind="target", message=message))


def import_error(
    target: str, error: BaseException, root: Path, asked_at: tuple[Path | None, int] = (None, 0)
) -> LoadError:
    """The error for a failed import. It points to the deepest line under `root`, which the author can fix.

    `asked_at` is the file and line of the import statement, for an import that the analysis made itself.
    """
    report = traceback.TracebackException.from_exception(error)
    frames = [
        frame
        for frame in report.stack
        if not frame.filename.startswith("<")
        and not Path(frame.filename).is_relative_to(_SDK_FOLDER)
        and Path(frame.filename).parent.name != "importlib"
    ]
    report.stack = traceback.StackSummary.from_list(frames)
    places = [(str(asked_at[0]), asked_at[1])] if asked_at[0] else []
    places += [(frame.filename, frame.lineno or 1) for frame in frames]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename and not error.filename.startswith("<"):
        places.append((error.filename, error.lineno or 1))
        cause = error.msg
    own = [place for place in places if _is_under(Path(place[0]), root)] or places
    file, line = (shown_path(Path(own[-1][0])), own[-1][1]) if own else (None, None)
    where = f"{file}:{line}: " if file else ""
    message = f"{target} does not import: {where}{type(error).__name__}: {cause}"
    return LoadError(
        LoadFailure(kind="import", message=message, file=file, line=line, traceback="".join(report.format()))
    )


def shown_path(path: Path) -> str:
    """A path for messages: relative to the working folder if it is inside it."""
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def _is_under(path: Path, root: Path) -> bool:
    return path.is_relative_to(root) and "site-packages" not in path.relative_to(root).parts

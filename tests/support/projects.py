"""Small projects written to disk, for the tests of loading, hashing and checking."""

import re
import textwrap
from pathlib import Path

from outlast._code import inspect_workflow
from outlast._code.inspection import Inspection
from outlast._targets import load_target

_HEADER = re.compile(r"^--- (\S+)\n", re.MULTILINE)


def files_of(text: str) -> dict[str, str]:
    """`flows.py` comes first and imports outlast; a line `--- name` starts another file."""
    first, *others = _HEADER.split(textwrap.dedent(text).strip("\n") + "\n")
    files = dict(zip(others[::2], others[1::2], strict=True))
    return {"flows.py": "import outlast\n" + first, **files} if first else files


def write(folder: Path, text: str) -> Path:
    for name, content in files_of(text).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")
    return folder


def loaded(folder: Path, text: str, target: str = "flows.py:flow"):
    [workflow] = load_target(str(write(folder, text) / target))
    return workflow


def inspected(folder: Path, text: str, target: str = "flows.py:flow") -> Inspection:
    return inspect_workflow(loaded(folder, text, target)).inspection

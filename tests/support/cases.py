"""Tables of small projects, kept in text files so that they read like the code they are."""

import re
from pathlib import Path

import pytest

_DEFAULT_FLOW = "@outlast.workflow\nasync def flow(): return run()\n"
_EDIT = re.compile(r"«([^|»]*)\|([^»]*)»")


def cases_in(file: Path, *, awaiting: bool = False) -> list:
    """A line `=== name` starts a case. One that defines no `flow` gets one that calls `run()`.

    With `awaiting`, it awaits the call where the case's `run` needs that.
    """
    _, *parts = re.split(r"^=== (.+)\n", file.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return [
        pytest.param(_with_flow(text, awaiting), id=name)
        for name, text in zip(parts[::2], parts[1::2], strict=True)
    ]


def sides_of(text: str) -> tuple[str, str]:
    """The project before and after the edits that `«before|after»` marks."""
    before, after = _EDIT.sub(r"\1", text), _EDIT.sub(r"\2", text)
    assert before != after
    return before, after


def _with_flow(text: str, awaiting: bool) -> str:
    if re.search(r"\bflow\b", text):
        return text
    first, mark, others = text.partition("\n--- ")
    is_async = awaiting and re.search(r"^async def run|^@outlast.activity.*\ndef run", first, re.MULTILINE)
    flow = _DEFAULT_FLOW.replace("return", "return await") if is_async else _DEFAULT_FLOW
    return f"{first}\n{flow}{mark}{others}"

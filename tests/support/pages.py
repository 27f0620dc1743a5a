"""The Python blocks of a docs page, as one module with the page's line numbers."""

import importlib.util
import sys
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
OPT_IN = "<!-- The tests run this page's Python blocks. -->"


def tested_pages():
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return [page for page in pages if OPT_IN in page.read_text("utf-8")]


def source_of(page):
    """A block that opens with "```python untested" is left out."""
    lines = []
    for block in MarkdownIt().parse(page.read_text("utf-8")):
        if block.type == "fence" and block.info == "python":
            lines += [""] * (block.map[0] + 1 - len(lines)) + block.content.splitlines()
    return "\n".join(lines) + "\n"


def module_of(page, folder):
    """In a real file, since the content hash and the determinism check read source."""
    file = folder / f"page_{page.stem.replace('-', '_')}.py"
    file.write_text(source_of(page), "utf-8")
    spec = importlib.util.spec_from_file_location(file.stem, file)
    module = sys.modules[file.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module

"""Every link between the project's pages leads to a file, and to a heading if it names one."""

import functools
import re
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from tests.support.pages import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/*.md")])


@functools.cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them of headings."""
    blocks = tokens(page)
    headings = [blocks[at + 1] for at, block in enumerate(blocks) if block.type == "heading_open"]
    titles = ["".join(part.content for part in heading.children) for heading in headings]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """The address, the file and the anchor of each link or image within the project."""
    for block in tokens(page):
        for part in block.children or ():
            address = part.attrGet("href") or part.attrGet("src")
            if address and not (url := urlsplit(address)).scheme:
                yield address, (page.parent / unquote(url.path)).resolve() if url.path else page, url.fragment


def broken_links(page):
    return [
        address
        for address, file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    assert broken_links(page) == []


def test_the_readme_lists_every_page():
    assert set(ROOT.resolve().glob("docs/*.md")) - {file for _, file, _ in links(ROOT / "README.md")} == set()


def test_a_missing_file_or_heading_is_found(tmp_path):
    (page := tmp_path / "a.md").write_text(
        "# A run's `id`\n[a](#a-runs-id) [b](a.md#other) ![c](c.png) [d](https://example.com/e.md)"
    )
    assert broken_links(page) == ["a.md#other", "c.png"]


def test_the_architecture_draws_every_folder_and_names_only_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    named = re.findall(r"`(\w+/[\w/]+\.(?:py|sql))`", page)
    assert named and [path for path in named if not (ROOT / path).is_file()] == []
    folders = {init.parent.name for init in ROOT.glob("[!.]*/outlast*/*/__init__.py")}
    assert folders and {folder for folder in folders if f"{folder}/" not in page} == set()

import json
import sys
import textwrap

import pytest

from outlast import graphs


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def graph(tmp_path):
    """Loads YAML text, bytes, or data as JSON."""

    def load(document, name=None):
        file = tmp_path / (name or ("flow.yaml" if isinstance(document, str | bytes) else "flow.json"))
        if not isinstance(document, bytes):
            text = (
                textwrap.dedent(document).lstrip("\n") if isinstance(document, str) else json.dumps(document)
            )
            document = text.encode()
        file.write_bytes(document)
        return graphs.load(file)

    return load


@pytest.fixture
def one_node(graph):
    """A graph of the one node `a`."""
    return lambda **node: graph({"start": "a", "nodes": {"a": {"next": "end", **node}}})

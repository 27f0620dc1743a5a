"""What local mode copies, links and leaves out when it freezes a project."""

import os

import pytest

from outlast_cli.exit_codes import CommandError
from outlast_cli.local import project as project_module
from outlast_cli.local.project import scan_project
from outlast_cli.local.sources import Sources
from outlast_cli.local.state import StateFolder


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.fixture
def state(tmp_path):
    folder = StateFolder(tmp_path / "app" / "state")
    with folder.owned():
        yield folder


def freeze(state, target):
    sources = Sources(state.sources)
    return sources.root(sources.freeze(scan_project(str(target), state.path)))


def listing(root):
    found = {}
    for folder, folders, files in os.walk(root):
        for path in (root / folder / name for name in folders + files):
            if path.is_symlink() or path.is_file():
                found[str(path.relative_to(root))] = "link" if path.is_symlink() else "copy"
    return found


def test_code_and_settings_are_copied_data_is_linked_and_the_rest_is_left(tmp_path, state):
    app = tmp_path / "app"
    left_out = [".git/hooks/x.py", "env/pyvenv.cfg", "env/lib/x.py", "node_modules/x.py", "__pycache__/x.pyc"]
    kept = ["flows.py", "shop/prices.py", "shop/rates.json", "shop/shop.db", "templates/a/mail.html", ".env"]
    write(app, dict.fromkeys(left_out + kept, ""))
    write(app, {"pyproject.toml": "[tool.outlast]"})
    (app / "shop" / "again").symlink_to(app)
    assert listing(freeze(state, app / "flows.py")) == {
        "flows.py": "copy",
        "pyproject.toml": "copy",
        "shop/prices.py": "copy",
        "shop/rates.json": "copy",
        "shop/shop.db": "link",
        "templates": "link",
        ".env": "link",
    }


@pytest.mark.parametrize("marker", ["pyproject.toml", "setup.cfg"])
def test_a_src_layout_keeps_what_lies_beside_it(tmp_path, state, marker):
    app = tmp_path / "app"
    names = [marker, ".env", "rates.yaml", "data/a.csv", "tests/test_a.py", ".git/x", "env/pyvenv.cfg"]
    write(app, dict.fromkeys([*names, "src/shop/__init__.py", "src/shop/flows.py"], ""))
    root = freeze(state, app / "src/shop/flows.py")
    assert root.name == "src"
    assert listing(root.parent) == {
        **dict.fromkeys([marker, "rates.yaml", "src/shop/__init__.py", "src/shop/flows.py"], "copy"),
        **dict.fromkeys([".env", "data", "tests"], "link"),
        ".outlast-root": "copy",
    }
    sources = Sources(state.sources)
    image = sources.freeze(scan_project(str(app / "src/shop/flows.py"), state.path))
    assert sources.unfrozen(f"{root}/shop/flows.py:3", image) == "src/shop/flows.py:3"
    sources.keep_only([image])
    assert root.exists()


def test_an_env_file_makes_a_new_source_wherever_libraries_look_for_one(tmp_path, state):
    write(tmp_path, dict.fromkeys([".git/x", "app/pyproject.toml", "app/src/flows.py"], ""))
    flows = tmp_path / "app/src/flows.py"
    seen = [(freeze(state, flows), scan_project(str(flows), state.path).fingerprint())]
    for name in (
        ".env",
        "app/.env",
        "app/.env.local",
        "app/dev.env",
        "app/src/.env",
        "app/.env",
        "app/.env.swp",
    ):
        write(tmp_path, {name: f"SECRET={len(seen)}"})
        seen.append((freeze(state, flows), scan_project(str(flows), state.path).fingerprint()))
    assert seen.pop() == seen[-1]
    assert [len(set(each)) for each in zip(*seen, strict=True)] == [len(seen)] * 2
    copies = [path for path in state.sources.rglob("*") if path.is_file() and not path.is_symlink()]
    assert not any("SECRET" in path.read_text() for path in copies)


def test_a_copy_is_named_by_its_content_and_never_changes(tmp_path, state):
    flows = tmp_path / "app" / "flows.py"
    flows.write_text("one")
    first = freeze(state, flows)
    flows.write_text("two")
    assert freeze(state, flows) != first
    assert (first / "flows.py").read_text() == "one"
    flows.write_text("one")
    assert freeze(state, flows) == first


def test_only_code_counts_as_a_save(tmp_path, state):
    app = tmp_path / "app"
    write(app, {"flows.py": ""})
    before = scan_project(str(app / "flows.py"), state.path).fingerprint()
    write(app, {"dev.log": "", "out/result.json": "", "state/sources/abc/flows.py": ""})
    assert scan_project(str(app / "flows.py"), state.path).fingerprint() == before
    write(app, {"out/helper.py": ""})
    assert scan_project(str(app / "flows.py"), state.path).fingerprint() != before


def test_removing_a_copy_leaves_the_data_that_it_links(tmp_path, state):
    write(tmp_path / "app", {"flows.py": "", "data/orders.csv": "kept"})
    freeze(state, tmp_path / "app" / "flows.py")
    Sources(state.sources).keep_only([])
    assert list(state.sources.iterdir()) == []
    assert (tmp_path / "app/data/orders.csv").read_text() == "kept"


def test_a_folder_too_large_to_copy_is_refused(tmp_path, state, monkeypatch):
    monkeypatch.setattr(project_module, "LOCAL_SOURCE_ENTRIES", 3)
    write(tmp_path / "app", {f"{name}.py": "" for name in ("flows", "a", "b", "c")})
    with pytest.raises(CommandError, match=r"more than 3 files.*move flows\.py to a folder of its own"):
        scan_project(str(tmp_path / "app" / "flows.py"), state.path)


def test_a_damaged_state_file_is_named_and_left_alone(state):
    (state.path / "state.json").write_text('{"workflows": {')
    with pytest.raises(CommandError, match=r"state\.json is damaged"):
        state.read()
    assert (state.path / "state.json").read_text() == '{"workflows": {'

"""The same code has the same hash wherever it is installed, and however it is saved or named."""

import os
import subprocess
import sys

import pytest

import outlast
from outlast._code import content_hash, hashed_as, inspect_workflow, locate
from outlast._targets import load_target
from tests.support.projects import files_of, inspected, write

SHOP = """
    --- shop/__init__.py
    --- shop/flows.py
    import outlast
    import library
    from shop.fees import fee
    from rates import VAT
    @outlast.workflow
    async def flow(): return fee() + VAT + library.round_up(1)
    --- shop/fees.py
    def fee(): return 1
    --- rates.py
    VAT = 2
"""
LIBRARY = """
    --- library/__init__.py
    from library.inner import step
    def round_up(x): return x + step()
    --- library/inner.py
    def step(): return 1
"""
SINGLE = 'import outlast\n@outlast.workflow\nasync def flow():\n    return """é\n"""\n'


def hash_of(target):
    [workflow] = load_target(str(target))
    return content_hash(workflow)


def install(folder, name, project):
    """Installs as pip would: the files, and a RECORD that lists them."""
    write(folder, project)
    (folder / f"{name}-1.dist-info").mkdir()
    (folder / f"{name}-1.dist-info/RECORD").write_text("".join(f"{file},,\n" for file in files_of(project)))


@pytest.fixture
def use(monkeypatch):
    """Puts a folder on the import path, as starting another interpreter would."""

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] in ("library", "shop", "rates")]:
            del sys.modules[name]

    def use(folder):
        forget()
        monkeypatch.syspath_prepend(folder)

    yield use
    forget()


@pytest.fixture
def laptop(tmp_path, use):
    """The hash in a checkout whose virtual environment is inside it."""
    site = tmp_path / "laptop/.venv/lib/python3/site-packages"
    install(site, "library", LIBRARY)
    use(site)
    return hash_of(write(tmp_path / "laptop", SHOP) / "shop/flows.py")


def test_the_hash_is_the_same_as_a_module_or_a_relative_file(laptop, tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / "copy", SHOP))
    assert {hash_of("shop.flows:flow"), hash_of("shop/flows.py"), hash_of("./shop/../shop/flows.py")} == {
        laptop
    }


def test_the_hash_is_the_same_in_a_mounted_config_map(laptop, tmp_path, monkeypatch):
    mount = tmp_path / "mount"
    write(mount / "..2026_01_01", SHOP.replace("    --- shop/__init__.py\n", ""))
    (mount / "..data").symlink_to("..2026_01_01")
    for name in ("shop", "rates.py"):
        (mount / name).symlink_to(f"..data/{name}")
    assert hash_of(mount / "shop/flows.py") == laptop
    monkeypatch.chdir(mount)
    assert hash_of("shop.flows") == laptop


@pytest.mark.parametrize("folder", ["site-packages", "app"])
def test_the_hash_is_the_same_installed_beside_its_libraries(folder, laptop, tmp_path, use):
    def installed(image, shop, library):
        install(tmp_path / image / folder, "shop", shop)
        install(tmp_path / image / folder, "library", library)
        use(tmp_path / image / folder)
        return hash_of("shop.flows")

    assert installed("same", SHOP, LIBRARY.replace("return 1", "return 2")) == laptop
    assert installed("edited", SHOP.replace("VAT = 2", "VAT = 3"), LIBRARY) != laptop


def test_the_hash_is_the_same_in_a_frozen_copy_inside_the_live_project(laptop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "laptop")
    relative = locate("shop.flows:flow").relative
    copy = write(tmp_path / "laptop/.outlast/1", SHOP)
    write(tmp_path / "laptop", SHOP.replace("VAT = 2", "VAT = 3"))
    monkeypatch.setenv("OUTLAST_PROJECT_ROOT", str(copy))
    assert hash_of(copy / relative) == laptop


def test_a_pure_library_function_is_hashed_and_checked_with_its_helpers(tmp_path, use):
    def inspection(name, step):
        marked = LIBRARY.replace("def round_up", "import outlast\n    @outlast.pure\n    def round_up")
        install(tmp_path / name / "site-packages", "library", marked.replace("return 1", f"return {step}"))
        use(tmp_path / name / "site-packages")
        return inspected(tmp_path / name / "code", SHOP, "shop/flows.py")

    sound, faulty = inspection("sound", "1"), inspection("faulty", "open('a')")
    assert sound.findings == ()
    assert sound.hash != faulty.hash
    assert [(f.kind, f.path) for f in faulty.findings] == [("file", ("flow", "round_up", "step"))]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("flows.py", SINGLE.replace("\n", "\r\n").encode()),
        ("flows.py", SINGLE.encode("utf-8-sig")),
        ("flows.py", f"# coding: latin-1\n{SINGLE}".encode("latin-1")),
        ("flows.py", SINGLE.replace("    ", "\t").rstrip().encode()),
        ("email.py", SINGLE.encode()),
        ("pydantic.py", SINGLE.encode()),
        ("my flows/order-flow.v2.py", SINGLE.encode()),
        ("shop/__init__.py", SINGLE.encode()),
    ],
)
def test_the_hash_is_the_same_however_the_file_is_saved_or_named(name, content, tmp_path):
    (tmp_path / "clean.py").write_bytes(SINGLE.encode())
    (file := tmp_path / "other" / name).parent.mkdir(parents=True)
    file.write_bytes(content)
    assert hash_of(file) == hash_of(tmp_path / "clean.py")


def test_a_workflow_made_in_a_test_knows_its_children_and_activities():
    def make(n):
        @outlast.activity
        def add(x: int) -> int:
            return x + 1

        @outlast.workflow
        async def child() -> int:
            return await add(n)

        @outlast.workflow
        async def parent() -> int:
            return await child()

        return parent, child

    parent, child = make(1)
    found = inspect_workflow(parent)
    assert found.workflows == {"parent": parent, "child": child}
    assert (found.inspection.activities, found.inspection.children) == (("add",), ("child",))
    assert content_hash(make(1)[0]) == found.inspection.hash != content_hash(make(2)[0])


def test_a_workflow_made_from_data_counts_by_its_document_and_its_activities():
    @outlast.activity(name="step")
    def first(x: int): ...

    @outlast.activity(name="step")
    def second(x: str): ...

    def made(document, interpreter):
        @hashed_as(document)
        async def graph():
            return interpreter

        return content_hash(outlast.workflow(graph))

    base = made({"nodes": [first], "limit": 1}, "release 1")
    assert made({"nodes": [first], "limit": 1}, "release 2") == base
    assert made({"nodes": [first], "limit": 2}, "release 1") != base
    assert made({"nodes": [second], "limit": 1}, "release 1") != base


@pytest.mark.parametrize(
    ("use_of_it", "library", "is_hashed"),
    [
        ("library.DAYS", "DAYS = 7", True),
        ("library.Limits.DAYS", "class Limits: DAYS = 7", True),
        ("library.days()", "def days(): return 7", False),
        ("str(library.limits)", "import types\nlimits = types.SimpleNamespace(days=7)", False),
        ("library.DAYS", "import os\nDAYS = os.environ.get('SHOP_DAYS', 7)", True),
    ],
)
def test_an_edit_to_a_second_distribution_is_hashed_or_named(use_of_it, library, is_hashed, tmp_path, use):
    def inspection(name, source):
        install(tmp_path / name / "site-packages", "library", f"--- library/__init__.py\n{source}")
        use(tmp_path / name / "site-packages")
        return inspected(
            tmp_path / name / "code",
            f"import library\n@outlast.workflow\nasync def flow(): return {use_of_it}",
        )

    before, after = inspection("before", library), inspection("after", library.replace("7", "8"))
    assert (before.hash != after.hash) is is_hashed
    named = [each.message for each in before.findings if "whose code is not in the hash" in each.message]
    assert len(named) == (0 if is_hashed else 1)


def test_the_hash_does_not_depend_on_the_order_of_sets(tmp_path):
    project = """
        TAGS = {"red", "green", "blue", "cyan", "pink"}
        LISTED, JOINED, INDEX = list(TAGS), ",".join(TAGS | {"grey"}), {tag: 1 for tag in TAGS}
        @outlast.workflow
        async def flow(): return TAGS, LISTED, JOINED, INDEX
    """
    command = [sys.executable, "-m", "outlast_cli", "inspect", str(write(tmp_path, project) / "flows.py")]
    outputs = {subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"}
    assert len(outputs) == 1

"""A TARGET that is a package stands for all the workflows in it."""

import pytest

from outlast._code import LoadError
from outlast._targets import load_target
from tests.support.projects import write

SHOP = """
    --- shop/__init__.py
    from shop.orders import order
    --- shop/orders.py
    import outlast as o

    @o.workflow
    async def order() -> None: ...
    --- shop/billing/monthly.py
    from outlast import workflow as durable

    @durable(name="Monthly bill")
    async def bill() -> None: ...
    --- shop/start_one.py
    import outlast
    raise SystemExit("a script that starts a workflow")
    --- shop/tests/flows.py
    import outlast

    @outlast.workflow
    async def only_for_tests() -> None: ...
"""


def names(folder, target="shop", **options):
    return [each.name for each in load_target(str(folder / target), **options)]


def test_only_the_modules_that_define_workflows_are_imported(tmp_path):
    write(tmp_path, SHOP)
    assert names(tmp_path) == ["order"]
    assert names(tmp_path, whole=True) == ["order", "Monthly bill"]
    assert names(tmp_path, "shop:Monthly bill") == ["Monthly bill"]
    (tmp_path / "shop/__init__.py").write_text("")
    assert names(tmp_path) == ["Monthly bill", "order"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("@outlast.workflow\nasync def order(): ...", "one in shop.orders and one in shop.more"),
        ("@outlast.workflow\nasync def broken(: ...", "shop.more does not import.*SyntaxError"),
    ],
)
def test_a_module_that_cannot_be_used_is_named(tmp_path, text, cause):
    (write(tmp_path, SHOP) / "shop/more.py").write_text(f"import outlast\n{text}\n")
    with pytest.raises(LoadError, match=cause):
        names(tmp_path, whole=True)

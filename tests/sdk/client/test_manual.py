"""The Python blocks of `docs/clients.md`."""

import ast
import sys
from decimal import Decimal

from tests.support import shop
from tests.support.gateway import gateway
from tests.support.pages import ROOT, source_of


async def test_the_manuals_blocks_run(store, shop_worker, monkeypatch):
    monkeypatch.setitem(sys.modules, "shop", shop)
    names = {}
    async with gateway(store, no_auth=True) as http:
        source = source_of(ROOT / "docs/clients.md").replace("http://127.0.0.1:8080", str(http.base_url))
        await eval(compile(source, "clients.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names)
    assert (names["approved"], names["receipt"]) == (True, shop.Receipt("tea", Decimal("5.00")))
    assert (await store.runs.get("order-17")).status == "completed"

import contextlib
import secrets

import pytest

from tests.console import flows
from tests.console.installation import ADMIN, Installation
from tests.support.browser import chromium, open_console


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def site(database_url, tmp_path):
    with Installation(database_url, f"test_{secrets.token_hex(6)}", tmp_path) as site:
        yield site
    flows.OUTAGES.clear()


@pytest.fixture
def visit(browser, site):
    """Opens the console in a fresh profile."""
    with contextlib.ExitStack() as opened:
        yield lambda token=ADMIN, url=site.url, **options: opened.enter_context(
            open_console(browser, url, token, **options)
        )

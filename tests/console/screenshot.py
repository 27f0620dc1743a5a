"""Takes the picture of the console that the docs show: `make screenshot`."""

import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import expect

from outlast_cli.postgres import EmbeddedPostgres
from tests.console import flows
from tests.console.installation import ADMIN, Installation
from tests.support.browser import chromium, open_console

_DELIBERATION_SECONDS = 4


def stage(site):
    site.deploy(flows.checkout, flows.refund)
    site.start(flows.refund, {"order": "order-1017"}, "refund-31")
    order = site.start(flows.checkout, flows.Order(customer="ada@shop.example", cents=48_900), "order-1042")
    review = site.wait_for(order.id, "waiting", "review").waiting_on[0]
    time.sleep(_DELIBERATION_SECONDS)
    order.approve(review.effect, "Known customer")
    return site.wait_for(order.id, "waiting", "signal")


def main(picture):
    with (
        tempfile.TemporaryDirectory() as data,
        tempfile.TemporaryDirectory() as tokens,
        EmbeddedPostgres(Path(data)) as postgres,
        Installation(postgres.url, "outlast", Path(tokens)) as site,
    ):
        run = stage(site)
        with (
            chromium() as browser,
            open_console(browser, site.url, ADMIN, viewport={"width": 1280, "height": 610}) as console,
        ):
            console.go_to_run(run.id)
            expect(console.section("Latest actions")).to_be_attached()
            console.page.mouse.move(0, 0)
            console.page.screenshot(path=picture)


if __name__ == "__main__":
    main(sys.argv[1])

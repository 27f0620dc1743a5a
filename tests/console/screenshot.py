"""Takes the pictures of the console that the docs show: `make screenshot`."""

import random
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from playwright.sync_api import expect

from outlast_cli.postgres import EmbeddedPostgres
from tests.console import flows, incident
from tests.console.installation import ADMIN, Installation
from tests.support.browser import chromium, open_console

_DELIBERATION_SECONDS = 4
_CLOCK = "create or replace function outlast.clock() returns timestamptz language sql stable return {}"


def stage_run(site):
    site.deploy(flows.checkout, flows.refund)
    site.start(flows.refund, {"order": "order-1017"}, "refund-31")
    order = site.start(flows.checkout, flows.Order(customer="ada@shop.example", cents=48_900), "order-1042")
    review = site.wait_for(order.id, "waiting", "review").waiting_on[0]
    time.sleep(_DELIBERATION_SECONDS)
    order.approve(review.effect, "Known customer")
    return site.wait_for(order.id, "waiting", "signal")


def stage_day(site):
    """Real runs, on a database whose clock goes through a day. Orders begin to fail three hours ago."""
    chance, hour = random.Random(1), datetime.now(UTC).hour
    for ago in range(23, -1, -1):
        moment = f"statement_timestamp() - interval '{timedelta(hours=ago)}'"
        site.call(site.store.database.fetch, _CLOCK.format(moment))
        incident.BROKEN.update(incident.ORDERS if ago < 3 else ())
        kinds = ["order"] * 6 + (["coupon", "coupon", "label", "receipt"] if ago < 3 else [])
        count = 45 - 3 * abs((hour - ago) % 24 - 13) + chance.randrange(10)
        orders = [f"{chance.choice(kinds)}-{ago}-{number}" for number in range(count)]
        worker = site.deploy(incident.checkout)
        for run in site.client.start_many(incident.checkout, orders, orders):
            run.wait()
        site.stop(worker)
    site.deploy(incident.checkout, flows.delivery, flows.newsletter)
    site.client.start_many(flows.delivery, ["post"] * 12)
    site.start(flows.newsletter, "nobody", "spring", until="retrying")


def main(folder):
    with (
        tempfile.TemporaryDirectory() as data,
        tempfile.TemporaryDirectory() as tokens,
        EmbeddedPostgres(Path(data)) as postgres,
        chromium() as browser,
    ):
        with (
            Installation(postgres.url, "one_run", Path(tokens)) as site,
            open_console(browser, site.url, ADMIN, viewport={"width": 1280, "height": 610}) as console,
        ):
            console.go_to_run(stage_run(site).id)
            expect(console.section("Latest actions")).to_be_attached()
            console.page.mouse.move(0, 0)
            console.page.screenshot(path=folder / "console.png")
        with Installation(postgres.url, "one_day", Path(tokens)) as site:
            stage_day(site)
            with open_console(browser, site.url, ADMIN, viewport={"width": 1280, "height": 610}) as console:
                expect(console.section("Failures")).to_be_visible()
                expect(console.section("Needs attention")).to_be_visible()
                console.page.mouse.move(0, 0)
                console.page.screenshot(path=folder / "home.png", full_page=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

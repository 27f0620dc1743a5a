"""Three on-call incidents: a shipped alert fires, the console shows why, and the runbook fixes it."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

import outlast
from tests.support.browser import chromium, open_console
from tests.support.cluster import ROOT
from tests.support.dev import OUTLAST, Dev
from tests.support.prometheus import prometheus
from tests.support.services import TOKEN, Services
from tests.support.waiting import wait_for

FLOWS = Path(__file__).with_name("flows.py")


class Runbook:
    """The section that an alert links to."""

    def __init__(self, alert, url, token=""):
        page, anchor = alert["annotations"]["runbook_url"].split("#")
        (self.text,) = re.findall(rf"^## {anchor}\n(.*?)^## ", (ROOT / page).read_text(), re.I | re.M | re.S)
        self._variables = {name.upper(): value for name, value in alert["labels"].items()}
        self._environment = {"OUTLAST_URL": url, "OUTLAST_TOKEN": token, "COLUMNS": "200"}

    def run(self, holding, **variables):
        """Runs its one command that holds these words, and gives what that prints."""
        (line,) = re.findall(rf"^outlast (.*{holding}.*)$", self.text, re.M)
        known = self._variables | variables
        words = [known[word[1:]] if word.startswith("$") else word for word in shlex.split(line)]
        done = subprocess.run([*OUTLAST, *words], env=self._environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def services(database_url, schema, tmp_path):
    with Services(database_url, schema, tmp_path) as services:
        yield services


def test_a_stuck_drain(browser, database_url, schema, tmp_path):
    dev = Dev(tmp_path)
    dev.save(
        "flows.py",
        """
        import outlast

        @outlast.workflow
        async def checkout(reply: str) -> str:
            await outlast.signal(reply)
            return "old"
        """,
    )
    try:
        dev.start(f"--database-url={database_url}", f"--database-schema={schema}", "--park-after=1s")
        old = dev.workflow()["current"]
        dev.start_waiting("forgotten", input="approval")
        dev.edit("flows.py", "await outlast.signal(reply)", "await outlast.sleep(1)")
        dev.next_version(old)

        with prometheus(tmp_path, dev.url) as server, open_console(browser, dev.url) as console:
            alert = server.fires("OutlastDrainStuck")
            assert (
                alert["annotations"]["summary"]
                == f"checkout {old[:10]} has not drained for a day; open runs: 1"
            )
            runbook = Runbook(alert, dev.url)

            console.follow("checkout")
            version = console.rows("Versions").filter(has_text="Draining")
            expect(version).to_contain_text("1 run left")
            expect(version).to_contain_text("Waiting for a signal")
            version.get_by_role("link", name="forgotten").click()
            expect(console.status).to_have_text("Waiting")
            expect(console.steps.first).to_contain_text("approval")

            assert "forgotten" in runbook.run("runs list")
            runbook.run("runs cancel")
            expect(console.status).to_have_text("Cancelled")
            dev.until(lambda: dev.phase(old) == "Retired")
            server.clears("OutlastDrainStuck")
            wait_for(lambda: not server.query(f'{{__name__=~"outlast_.+", version="{old[:10]}"}}'))
    finally:
        dev.stop()


def test_a_drifted_run(browser, services, tmp_path):
    (price := tmp_path / "price").write_text("100")
    gateway, worker = services.gateway(), services.worker(FLOWS)
    worker.ready()
    with (
        outlast.SyncClient(gateway.ready().url, token=TOKEN) as client,
        prometheus(tmp_path, gateway.url, worker.url) as server,
        open_console(browser, gateway.url, TOKEN) as console,
    ):
        run = client.start("quote", id="quote-1")
        wait_for(lambda: run.describe().status == "waiting")
        run.pause()  # It leaves the worker's memory, as any run does that waits for long.
        wait_for(lambda: run.describe().status == "paused")
        assert not server.firing("OutlastRunsBlocked")
        price.write_text("120")
        run.resume()
        run.signal("accepted")

        runbook = Runbook(server.fires("OutlastRunsBlocked"), gateway.url, TOKEN)
        assert "quote-1" in runbook.run("runs list")
        console.section("Needs attention").get_by_role("link", name="1 run of quote cannot go on").click()
        console.follow("quote-1")
        expect(console.section("Drift")).to_contain_text(re.compile(r"100.*120", re.S))
        expect(console.section("Drift")).to_contain_text("flows.py")

        price.write_text("100")
        assert "press **Retry**" in runbook.text
        console.press("Retry", within=console.page.locator(".page-head"))
        console.press("Retry the run")
        expect(console.status).to_have_text("Completed")
        assert run.result() == "offered 100"
        server.clears("OutlastRunsBlocked")


def test_a_failing_activity(browser, services, tmp_path):
    (outage := tmp_path / "outage").touch()
    gateway, worker = services.gateway(), services.worker(FLOWS)
    worker.ready()
    with (
        outlast.SyncClient(gateway.ready().url, token=TOKEN) as client,
        open_console(browser, gateway.url, TOKEN) as console,
    ):
        # Before the worker's first scrape, as in one that has just been woken.
        runs = [client.start("payment", "card", id=f"payment-{n}") for n in range(2)]
        wait_for(lambda: all(run.describe().status == "failed" for run in runs))
        with prometheus(tmp_path, gateway.url, worker.url) as server:
            alert = server.fires("OutlastActivityFailing")
            assert (alert["labels"]["workflow"], alert["labels"]["activity"]) == ("payment", "charge")
            runbook = Runbook(alert, gateway.url, TOKEN)

            expect(console.section("Failures")).to_contain_text("the payment provider does not answer")
            console.follow("2 payment")
            console.follow("payment-1")
            expect(console.status).to_have_text("Failed")
            expect(console.page.get_by_role("main")).to_contain_text("the payment provider does not answer")
            assert "payment-0" in runbook.run("--status failed")
            assert "the payment provider does not answer" in runbook.run("runs show", RUN="payment-0")

            outage.unlink()
            runbook.run("runs retry")
            expect(console.status).to_have_text("Completed")
            assert [run.result() for run in runs] == ["paid", "paid"]
            server.clears("OutlastActivityFailing")

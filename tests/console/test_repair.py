"""From an incident to completed runs, in the browser and on the command line."""

import json
import re
import subprocess

from playwright.sync_api import expect

import outlast
from tests.console import flows, incident
from tests.console.installation import ADMIN, READ
from tests.support.dev import OUTLAST

LABELS_DONE = {"charge": 300, "pick_items": 100, "print_label": 100, "send_receipt": 100}


def test_one_cause_of_500_failures_is_found_and_retried_in_a_few_clicks(site, visit):
    incident.strike(site)
    fixed = incident.deploy_fix(site)
    console = visit()
    page = console.page
    page.evaluate("() => { window.clicks = 0; addEventListener('click', () => window.clicks++, true) }")
    causes = console.section("Failures").get_by_role("listitem")
    expect(causes).to_contain_text(
        [re.compile(x) for x in ("300 runsKeyError", "150 runsZeroDiv", "50 runsConn")]
    )
    labels = causes.filter(has_text="KeyError")
    expect(labels).to_contain_text(re.compile(r"incident.py:\d+ in print_label.*postage\["))
    expect(console.section("Runs over time")).to_contain_text("500 started0 completed500 failed")

    labels.get_by_role("link", name="100 pack").click()
    expect(page.get_by_role("navigation", name="Status")).to_contain_text("Failed 100")
    expect(console.rows("Runs").first).to_contain_text("KeyError")
    page.go_back()
    console.press("Retry all", within=labels)
    console.dialog.get_by_label("Go on with").select_option("current")
    expect(console.dialog).to_contain_text(f"{fixed[:10]} for 300 runs", timeout=120_000)
    expect(console.dialog).to_contain_text("300 runs would be retried")
    incident.await_counts(site, failed=500)
    console.press("Retry the runs")
    expect(console.dialog).to_contain_text("300 runs retried", timeout=120_000)
    console.press("Close")
    incident.await_counts(site, completed=300, failed=200)
    expect(causes).to_have_count(2)
    expect(console.section("Runs over time")).to_contain_text("300 completed200 failed")

    assert 0 < page.evaluate("window.clicks") < 10
    assert incident.steps_done() == LABELS_DONE
    assert {run.version for run in site.client.runs(status="completed")} == {fixed}


def test_the_same_from_the_command_line(site):
    def command(*words):
        environment = {"OUTLAST_URL": site.url, "OUTLAST_TOKEN": ADMIN}
        done = subprocess.run([*OUTLAST, *words], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    incident.strike(site)
    fixed = incident.deploy_fix(site)
    shown = command("failures")
    assert re.findall(r"(?m)^(\d+) failed  (\w+)", shown) == [
        ("300", "KeyError"),
        ("150", "ZeroDivisionError"),
        ("50", "ConnectionError"),
    ]
    assert "in checkout: discount = 10 / items" in shown
    assert re.search(r"Raised at .*incident.py:\d+ in print_label", command("runs", "show", "label-0"))
    labels = re.findall(r"cause +(\w{12})\n", shown)[0]
    assert "Retried 300 runs" in command("runs", "retry", "--cause", labels, "--on", "current", "--yes")
    incident.await_counts(site, completed=300, failed=200)
    assert incident.steps_done() == LABELS_DONE

    either = ["--error", "ZeroDivisionError", "--error", "ConnectionError", "--since", "1h"]
    assert "Retried 200 runs" in command("runs", "retry", *either, "--on", "current", "--yes")
    incident.await_counts(site, completed=500)
    assert incident.steps_done() == LABELS_DONE | {"send_receipt": 300}
    assert {run.version for run in site.client.runs()} == {fixed}
    assert json.loads(command("failures", "--json")) == []
    assert "Erased 1 run" in command("runs", "erase", "label-0")
    assert site.client.handle("label-0").describe().erased_at


@outlast.workflow
async def audited(order: str) -> None:
    await incident.charge(order)
    try:
        await incident.send_receipt(order)
    except outlast.ActivityError:
        await incident.pick_items(order)
        raise


def fail_audited(site, *ids):
    incident.LEDGER.clear()
    incident.BROKEN.add("receipt")
    site.deploy(audited)
    for id in ids:
        site.start(audited, id, id, until="failed")
    incident.BROKEN.clear()


def test_a_retry_shows_its_plan_and_takes_an_accepted_or_a_chosen_step(site, visit):
    fail_audited(site, "receipt-1")
    console = visit()
    console.go_to_run("receipt-1")
    expect(console.steps).to_have_count(3)
    console.press("Retry")
    expect(console.dialog).to_contain_text("Steps stand in the way")
    expect(console.dialog.get_by_role("button", name="Retry the run")).to_be_disabled()
    console.dialog.get_by_label("Accept step 2, pick_items").check()
    expect(console.dialog).to_contain_text("Run again1: send_receipt")
    expect(console.dialog).to_contain_text("its own version")
    console.dialog.get_by_label("Go on from").select_option("0")
    expect(console.dialog).to_contain_text("Steps keptNone")
    console.press("Retry the run")
    expect(console.status).to_have_text("Completed")
    assert incident.LEDGER["receipt-1", "charge"] == 2

    console.press("Erase")
    console.press("Erase the run")
    expect(console.section("Erased")).to_be_visible()
    expect(console.buttons).to_have_count(0)


@outlast.workflow
async def audits(order: str) -> None:
    await (await outlast.start_child(audited, order, id="audit-child"))
    raise ValueError("after its child ended")


def test_no_retry_is_offered_once_a_child_is_erased(site, visit):
    incident.BROKEN.clear()
    site.deploy(audits)
    site.start(audits, "order", "audit-parent", until="failed")
    site.client.handle("audit-child").erase()
    console = visit()
    console.go_to_run("audit-parent")
    expect(console.section("No retry")).to_contain_text("audit-child")
    expect(console.buttons).to_have_text(["Start again", "Erase"])


def test_selected_runs_are_offered_only_what_fits_them(site, visit):
    fail_audited(site, "receipt-1", "receipt-2")
    site.deploy(flows.echo)
    site.start(flows.echo, 1, "receipt-open", until="waiting")
    site.start(flows.echo, 1, "other", until="waiting")
    console = visit()
    console.go("runs?q=receipt-&status=failed&status=waiting")
    expect(console.rows("Runs")).to_have_count(3)
    console.page.get_by_label("Select all").check()
    console.press("Cancel 1 run")
    console.press("Cancel the runs")
    console.press("Retry 2 runs")
    expect(console.dialog).to_contain_text("0 runs would be retried, 2 would be refused")
    console.dialog.get_by_label("Accept pick_items").check()
    expect(console.dialog).to_contain_text("2 runs would be retried")
    console.press("Retry the runs")
    incident.await_counts(site, completed=2, cancelled=1, waiting=1)
    assert incident.steps_done() == {"charge": 2, "pick_items": 2, "send_receipt": 2}
    console.go("runs?order=ended")
    expect(console.rows("Runs")).to_have_count(3)
    expect(console.rows("Runs").last).to_contain_text("receipt-open")


@outlast.workflow
async def campaign(to: str) -> None:
    await flows.newsletter(to)


def test_a_failing_child_is_found_from_its_count_and_under_its_parent(site, visit):
    site.deploy(campaign)
    site.start(campaign, "nobody", "spring", until="waiting")
    console = visit(READ)
    console.follow("An activity is failing in 1 run of campaign")
    expect(console.rows("Runs")).to_contain_text(["newsletter"])
    console.go("runs")
    expect(console.rows("Runs")).to_contain_text([re.compile("spring.*1 retrying")])
    expect(console.rows("Runs")).to_have_count(1)
    console.press("Children of spring")
    expect(console.rows("Runs")).to_contain_text(["campaign", "is not an address"])
    console.go_to_run("spring")
    console.follow("1 retrying")
    expect(console.rows("Runs")).to_contain_text(["newsletter"])


def test_a_runs_page_shows_the_line_that_raised_also_in_backoff(site, visit):
    fail_audited(site, "receipt-1")
    site.deploy(flows.newsletter)
    site.start(flows.newsletter, "nobody", "retrying", until="retrying")
    console = visit()
    for id, file in [("receipt-1", "incident"), ("retrying", "flows")]:
        console.go_to_run(id)
        shown = console.page.locator(".notice pre:visible")
        expect(shown).to_contain_text(re.compile(rf'{file}.py", line \d+, in \w+\s+raise '))


def test_a_phone_sorts_and_selects_and_shows_every_status(site, visit):
    site.deploy(flows.echo)
    for id in ("first", "second", "open"):
        site.start(flows.echo, 1, id, until="waiting")
    for id in ("second", "first"):
        site.client.handle(id).terminate()
    console = visit(viewport={"width": 360, "height": 740})
    page, tabs = console.page, console.page.get_by_role("navigation", name="Status")
    console.go("runs")
    expect(console.rows("Runs")).to_contain_text(["open", "second", "first"])
    expect(tabs.get_by_role("link", name="Cancelled 2")).to_be_in_viewport(ratio=1)
    page.get_by_role("link", name="Ended").click()
    expect(console.rows("Runs")).to_contain_text(["first", "second"])
    expect(tabs).to_contain_text("All 2")
    page.get_by_label("Select all").check()
    expect(page.get_by_role("main")).to_contain_text("2 selected")
    console.follow("Waiting 1")
    expect(console.rows("Runs")).to_contain_text(["open"])


def test_no_filter_in_an_address_is_dropped(site, visit):
    site.deploy(flows.echo)
    for region in ("eu", "us"):
        site.client.start(flows.echo, 1, f"in-{region}", metadata={"region": region})
    console = visit()
    for query in ("metadata.region=eu", "id_prefix=in-e"):
        console.go(f"runs?{query}")
        expect(console.page.get_by_role("link", name=f"{query} \N{MULTIPLICATION SIGN}")).to_be_visible()
        expect(console.rows("Runs")).to_have_text([re.compile("in-eu")])
    console.go("runs?stauts=failed")
    expect(console.page.get_by_role("main")).to_contain_text(re.compile("could not be loaded.*stauts"))
    console.follow("stauts=failed \N{MULTIPLICATION SIGN}")
    expect(console.rows("Runs")).to_have_count(2)

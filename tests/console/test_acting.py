"""Starting and steering runs from the page, which follows them live."""

import re

from playwright.sync_api import expect

from tests.console import flows
from tests.console.installation import WRITE
from tests.support.counter import counter


def test_a_run_is_started_approved_and_signalled_without_a_reload(site, visit):
    site.deploy(flows.checkout)
    console = visit(WRITE)
    console.press("Start a run")
    typed = console.dialog.get_by_label("Input")
    expect(typed).to_have_value('{\n  "customer": "",\n  "cents": 0\n}')
    console.submit("Start", Input="{'cents': 1}", Run_id="order-1")
    expect(console.dialog.get_by_role("alert")).to_contain_text("The input is not JSON")
    console.submit("Start", Input='{"cents": 1}')
    expect(console.dialog.get_by_role("alert")).to_have_text("input.customer: is required")
    expect(typed).to_have_value('{"cents": 1}')
    console.submit("Start", Input='{"customer": "a@shop.example", "cents": 900}')

    console.press("Approve")
    console.submit("Approve", Reason="known customer")
    expect(console.page.get_by_text("Waiting for signal “picked_up”")).to_be_visible()
    names = [
        "reserve_stock",
        "score_risk",
        "charge_card",
        "large order",
        "timer",
        "ship",
        "send_email",
        "picked_up",
    ]
    expect(console.steps).to_contain_text(names)
    bars = console.steps.nth(2).locator("i")
    assert bars.evaluate_all("bars => bars.map(bar => bar.dataset.tone)") == ["bad", "warn"] * 2 + ["good"]
    lefts = bars.evaluate_all("bars => bars.map(bar => bar.getBoundingClientRect().left)")
    assert lefts == sorted(set(lefts))
    console.steps.nth(2).click()
    expect(console.section("Activity").get_by_role("heading", level=3)).to_have_text(
        ["Input", "Failure of attempt 1", "Failure of attempt 2", "Result"]
    )

    console.press("Signal")
    expect(console.dialog.get_by_label("Name")).to_have_value("picked_up")
    console.submit("Send", Payload='{"depot": "York"}')
    expect(console.status).to_have_text("Completed")
    expect(console.section("Result")).to_contain_text('"depot": "York"')
    expect(console.section("Latest actions").get_by_role("listitem")).to_have_text(
        [re.compile("Signal picked_up.*support"), re.compile("Approve large order.*support")]
    )
    console.steps.nth(5).click()
    console.section("Child").get_by_role("link").click()
    expect(console.section("Result")).to_contain_text('"post-4471"')
    expect(console.page.get_by_role("link", name="order-1", exact=True)).to_be_visible()


def test_a_failed_run_shows_its_error_and_is_retried(site, visit):
    site.deploy(flows.delivery)
    flows.OUTAGES.add("post")
    site.start(flows.delivery, "post", "d", until="failed")
    console = visit()
    console.go_to_run("d")
    expect(console.section("Failed")).to_contain_text("ConnectionError: post does not answer")
    flows.OUTAGES.clear()
    console.press("Retry")
    console.press("Retry the run")
    expect(console.status).to_have_text("Waiting")
    expect(console.steps).to_contain_text(["1 failed", "picked_up"])
    console.follow("earlier")
    expect(console.steps).to_have_text([re.compile(r"^book_carrierfailed")])


def test_a_run_is_stepped_through_paused_and_cancelled(site, visit):
    site.deploy(flows.delivery)
    console = visit()
    console.press("Start a run")
    console.dialog.get_by_label("Pause before each step").check()
    console.submit("Start", Input='"post"', Run_id="d")
    expect(console.section("Paused before book_carrier")).to_be_visible()
    console.press("Step")
    expect(console.section("Paused before picked_up")).to_be_visible()
    expect(console.page.get_by_role("button", name="Step")).to_be_focused()
    console.press("Resume")
    expect(console.status).to_have_text("Waiting")
    console.press("Pause")
    expect(console.status).to_have_text("Paused")
    console.press("Cancel")
    console.submit("Cancel the run", Reason="a duplicate")
    expect(console.status).to_have_text("Cancelled")
    last = site.client.handle("d").actions()[-1]
    assert (last.action, last.actor, last.detail) == ("cancel", "on-call", "a duplicate")

    console.press("Start again")
    console.submit("Start", Run_id="e")
    expect(console.status).to_have_text("Waiting")
    console.press("Terminate")
    console.submit("Terminate the run")
    expect(console.section("Cancelled")).to_contain_text("Terminated")
    assert bytes(site.client.handle("e").describe().input) == b'"post"'


def test_the_inbox_decides_a_review_once(site, visit):
    site.deploy(flows.refund)
    console = visit(WRITE)
    console.go("reviews")
    first, second = (site.start(flows.refund, {"id": id}, id, until="waiting") for id in "ab")
    inbox = console.page.get_by_role("article")
    expect(inbox).to_contain_text(['"id": "a"', '"id": "b"'])
    console.press("Deny", within=inbox.nth(1))
    console.submit("Deny", Reason="too late")
    assert second.result() == {"approved": False, "by": "support", "reason": "too late"}

    console.press("Deny", within=inbox.first)
    first.approve(0)
    console.submit("Deny")
    expect(console.dialog.get_by_role("alert")).to_contain_text("already approved")
    console.press("Close")
    console.follow("Denied")
    expect(inbox).to_have_text([re.compile("Denied by support.*too late")])


def test_the_page_follows_a_run_into_its_next_generation(site, visit):
    site.deploy(flows.rounds)
    handle = site.start(flows.rounds, 0, "r")
    console = visit()
    console.go_to_run("r")
    for number in range(3):
        expect(console.steps).to_contain_text([f"round {number}"])
        expect(console.steps).to_have_count(1)
        handle.signal(f"round {number}")


def test_a_misspelt_signal_shows_as_a_warning_and_stays_on_the_ended_run(site, visit):
    site.deploy(flows.echo)
    site.start(flows.echo, 1, "echo-1", until="waiting")
    console = visit(WRITE)
    console.page.goto(f"{site.url}/ui#/runs/echo-1")
    console.press("Signal")
    console.submit("Send", Name="<b>sya", Payload="12345678901234567890")
    expect(console.page.get_by_text("Signal sent, but this version never waits")).to_be_visible()
    expect(console.section("Warnings")).to_contain_text("a signal '<b>sya'; it waits for 'say'")

    console.press("Signal")
    console.submit("Send", Name="say", Payload="2")
    expect(console.status).to_have_text("Completed")
    expect(console.section("Unread signals").get_by_role("listitem")).to_have_text(
        [re.compile(r"<b>sya This version never waits for that name.*1 signal")]
    )
    console.press("Payloads")
    expect(console.dialog.locator("pre")).to_have_text("12345678901234567890")


def test_a_request_shows_its_refusal_or_its_reply(site, visit):
    site.deploy(counter)
    site.start(counter, 12345678901234567890, "counter-1", until="waiting")
    console = visit(WRITE)
    console.page.goto(f"{site.url}/ui#/runs/counter-1")
    expect(console.page.get_by_text("Waiting for a message on “add, hold, tags”")).to_be_visible()
    console.press("Request")
    expect(console.dialog.get_by_label("Channel")).to_have_value("add")
    console.submit("Send", Payload="-1")
    expect(console.dialog.get_by_role("alert")).to_have_text("<b>no</b> minus")
    console.submit("Send", Payload="1")
    expect(console.page.get_by_role("dialog", name="Reply").locator("pre")).to_have_text(
        "12345678901234567891"
    )
    expect(console.steps).to_contain_text(3 * ["add, hold, tags"])

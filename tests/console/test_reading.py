"""Finding runs, and reading them: exactly, at any size, and through an outage."""

import json
import re

from playwright.sync_api import expect

from tests.console import flows
from tests.support.relay import Relay

MARKUP = "<img src=x onerror=alert(1)>"


def test_payloads_are_sent_and_shown_exactly(site, visit):
    site.deploy(flows.echo)
    typed = r'{"z":9007199254740993,"2":1.0,"1":[],"value":{"input":"a\"}\\"},"e":1E+2,"r":"' + '\u202eab"}'
    shown = "\n".join(
        [
            "{",
            '  "z": 9007199254740993,',
            '  "2": 1.0,',
            '  "1": [],',
            '  "value": {',
            r'    "input": "a\"}\\"',
            "  },",
            '  "e": 1E+2,',
            r'  "r": "\u202eab"',
            "}",
        ]
    )
    console = visit(permissions=["clipboard-read", "clipboard-write"])
    console.press("Start a run")
    console.submit("Start", Input=typed, Run_id="e")
    assert console.section("Input").locator("pre").text_content() == shown
    assert bytes(site.client.handle("e").describe().input).decode() == typed
    console.press("Copy", within=console.section("Input"))
    expect(console.page.get_by_text("Copied")).to_be_visible()
    assert console.page.evaluate("navigator.clipboard.readText()") == typed

    console.press("Signal")
    console.submit("Send", Name="say", Payload=str(2**100))
    expect(console.section("Result")).to_contain_text(str(2**100))
    console.page.get_by_role("button", name="Events").click()
    console.page.get_by_role("option").filter(has_text=f"say{2**100}").click()
    expect(console.section("Event 2").locator("pre")).to_have_text(str(2**100))

    large = list(range(5_000))
    site.start(flows.echo, large, "large")
    console.go_to_run("large")
    console.section("Input").get_by_role("button", name="Show all").click()
    assert json.loads(console.section("Input").locator("pre").text_content()) == large


def test_users_text_stays_text_in_pages_and_addresses(site, visit):
    site.deploy(flows.refund, flows.newsletter)
    id = f"a/b?c#d%2F &é{MARKUP}"
    site.start(flows.refund, {MARKUP: MARKUP}, id, until="waiting", metadata={"note": f"x {MARKUP}&y"})
    site.start(flows.newsletter, MARKUP, "n", until="retrying")
    console = visit()
    page = console.page
    console.follow("An activity is failing in 1 run of newsletter")
    expect(console.rows("Runs")).to_contain_text([MARKUP])
    console.follow("All")
    page.get_by_label("Workflow").select_option("")
    for search in (f'note="x {MARKUP}&y"', id):
        page.get_by_role("searchbox").fill(search)
        page.keyboard.press("Enter")
        expect(console.rows("Runs").get_by_role("link")).to_have_text([id])
    console.follow(id)
    expect(console.section("needs a decision")).to_contain_text(f'"{MARKUP}": "{MARKUP}"')
    console.press("Approve")
    console.submit("Approve", Reason=MARKUP)
    expect(console.section("Result")).to_contain_text(f'"reason": "{MARKUP}"')
    expect(page.locator("main img")).to_have_count(0)


def test_the_list_filters_pages_and_updates(site, visit):
    site.stop(site.deploy(flows.echo, flows.refund))
    for number in range(55):
        site.start(flows.echo, None, f"e{number}", metadata={"tens": number // 10, "odd": number % 2 == 1})
    console = visit()
    ids = console.rows("Runs").get_by_role("link")
    console.go("runs")
    expect(ids).to_have_count(50)
    ids.first.focus()
    site.start(flows.refund, None, "r")
    expect(ids.first).to_have_text("r")
    expect(ids.nth(1)).to_be_focused()
    console.follow("Older")
    expect(ids).to_have_text([f"e{number}" for number in range(5, -1, -1)])
    console.page.get_by_label("Workflow").select_option("refund")
    expect(ids).to_have_text(["r"])
    console.follow("Failed")
    console.follow("Clear the filters")
    expect(ids).to_have_count(50)
    console.page.get_by_role("searchbox").fill("tens=5 odd=true")
    console.page.keyboard.press("Enter")
    expect(ids).to_have_text(["e53", "e51"])

    for place, said in [
        ("runs/missing", "there is no run 'missing'"),
        ("workflows/missing", "Not found"),
        ("runs?status=nonsense", "status must be one of"),
        ("runs/..", "Use the command line"),
        ("runs/100%", "there is no run '100%'"),
        ("runs/r?generation=7", "has generations 0 to 0"),
        ("nowhere", "There is no such page"),
    ]:
        console.go(place)
        expect(console.page.get_by_role("main")).to_contain_text(said, ignore_case=True)


def test_a_run_of_50_000_events_keeps_the_page_small(site, visit):
    site.deploy(flows.squares)
    site.start(flows.squares, 25_000, "big")
    console = visit()
    page = console.page
    console.go_to_run("big")
    expect(page.get_by_role("button", name="Events 50,002")).to_be_visible(timeout=120_000)
    sizes = []
    for tab, last in [("Timeline 25,001", "done"), ("Events 50,002", "signal_awaited")]:
        console.press(tab)
        rows = page.get_by_role("listbox")
        rows.press("End")
        expect(rows.get_by_role("option", selected=True)).to_contain_text(last)
        expect(rows.get_by_role("option", selected=True)).to_be_in_viewport()
        rows.evaluate("list => list.scrollTop = list.scrollHeight / 2")
        expect(rows.get_by_role("option", selected=True)).to_have_count(0)
        sizes.append(page.locator("*").count())
    assert max(sizes) < 600
    page.get_by_role("searchbox").fill(str(24_321**2))
    page.get_by_role("option").filter(has_text=str(24_321**2)).click()
    expect(page.get_by_role("option")).to_have_count(1)
    expect(console.section("Event ").locator("pre")).to_have_text(str(24_321**2))


def test_an_outage_is_shown_and_nothing_is_missed_or_doubled(site, visit):
    site.deploy(flows.delivery)
    handle = site.start(flows.delivery, "post", "d", until="waiting")
    relay = site.entered(Relay(site.url))
    console = visit(url=relay.url)
    console.go_to_run("d")
    expect(console.steps).to_have_count(2)
    site.call(relay.close)
    expect(console.page.get_by_text("Not live.")).to_be_visible()
    expect(console.status).to_have_text("Waiting")
    handle.signal("picked_up", {"depot": "York"})
    handle.result()
    site.call(relay.open)
    expect(console.status).to_have_text("Completed")
    expect(console.page.get_by_text("Not live.")).to_be_hidden()
    console.page.get_by_role("button", name="Events").click()
    types = [re.compile(event.__struct_config__.tag) for event in handle.events()]
    expect(console.page.get_by_role("option")).to_have_text(types)

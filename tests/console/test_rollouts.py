"""Versions, drains, drift and graphs."""

import re
from pathlib import Path

from playwright.sync_api import expect

from outlast._targets import load_target
from tests.console import flows

EXPENSE = Path(__file__).parents[2] / "examples/graphs/expense.yaml"


def test_drift_is_found_from_the_first_page_and_shown_as_expected_against_asked(site, visit):
    worker = site.deploy(flows.delivery)
    handle = site.start(flows.delivery, "post", "d", until="waiting")
    site.stop(worker)
    impostor = site.deploy_impostor(flows.delivery, flows.delivery_by_air)
    handle.signal("picked_up", {"depot": "York"})
    console = visit()
    console.follow("1 run of delivery cannot go on")
    console.rows("Runs").get_by_role("link").click()
    drift = console.section("Drift")
    expect(drift.get_by_role("figure")).to_contain_text(["The journal expected", "The code asked for"])
    expect(drift.locator("mark")).to_have_text(["post", "air"])
    expect(drift).to_contain_text(re.compile(r"flows\.py:\d+"))

    site.stop(impostor)
    console.press("Retry")
    console.press("Retry the run")
    expect(console.section("No worker")).to_be_visible()
    site.deploy(flows.delivery)
    expect(console.status).to_have_text("Completed")


def test_a_drain_is_followed_and_its_runs_are_moved(site, visit):
    worker = site.deploy(flows.delivery)
    for id, carrier in [("a", "air"), ("b", "air"), ("c", "air"), ("d", "post")]:
        site.start(flows.delivery, carrier, id, until="waiting")
    site.stop(worker)
    site.deploy(flows.delivery_by_air)
    console = visit()
    console.go_to_run("a")
    console.press("Move")
    console.submit("Move the run")
    expect(console.page.get_by_text("Moved from")).to_be_visible()

    console.follow("delivery")
    old = console.rows("Versions").last
    expect(old).to_have_text(re.compile("Draining.*3 waiting.*3 runs left.*Parked"))
    console.press("Move runs")
    console.submit("Dry run")
    expect(console.dialog.get_by_role("status")).to_contain_text("2 would move, 1 would stay")
    expect(old).to_contain_text("3 runs left")
    console.submit("Move the runs")
    expect(console.dialog.get_by_role("status")).to_contain_text("2 moved, 1 stayed")
    console.press("Close")
    site.client.handle("d").signal("picked_up", {"depot": "York"})
    expect(old).to_have_text(re.compile("1 run left.*Needs a worker.*No worker"))


def test_a_canary_shows_its_share_and_is_decided(site, visit):
    site.deploy(flows.delivery)
    site.deploy(flows.delivery_by_air, promote=False)
    canary, current = (version.hash for version in site.client.workflow("delivery").versions)
    site.call(site.store.versions.set_route, "delivery", current, canary, 20)
    console = visit()
    console.follow("delivery")
    expect(console.section("New runs go to")).to_contain_text(f"{current[:10]} 80%{canary[:10]} 20% canary")
    for verb, route in [("Promote", "promote"), ("Roll back", "abort")]:
        console.press(verb)
        with console.page.expect_response(f"{site.url}/workflows/delivery/{route}") as sent:
            console.submit(verb)
        assert sent.value.status == 202
        expect(console.dialog).to_be_hidden()


def test_a_graph_is_drawn_with_the_way_that_its_run_takes(site, visit):
    site.deploy(*load_target(str(EXPENSE)))
    console = visit(viewport={"width": 400, "height": 900})
    console.follow("expense")
    graph = console.section("Graph")
    expect(graph.locator(".node")).to_have_count(6)
    corners = graph.locator("rect").evaluate_all("all => all.map(one => [one.getBBox().x, one.getBBox().y])")
    assert len(set(map(tuple, corners))) == 6

    handle = site.start("expense", {"who": "Ada", "cents": 9000}, "e")
    console.go_to_run("e")
    current = graph.locator("[aria-current]")
    expect(current).to_have_attribute("data-node", "approve")
    console.press("Deny")
    console.submit("Deny", Reason="needs a receipt")
    expect(current).to_have_attribute("data-node", "receipt")
    expect(current).to_be_in_viewport()
    handle.signal("receipt", "r-1")
    expect(current).to_have_attribute("data-node", "approve")
    console.press("Approve")
    console.submit("Approve")
    expect(console.status).to_have_text("Completed")
    expect(current).to_have_count(0)
    expect(graph.locator("[data-node=approve]")).to_contain_text("2 times")
    assert set(graph.locator("[data-taken] title").all_text_contents()) == {
        "size: large",
        "approve: denied",
        "why: receipt",
        "receipt: default",
        "approve: approved",
        "accept: default",
    }


def test_a_version_names_what_changed(site, visit):
    site.stop(site.deploy(flows.delivery))
    site.deploy(flows.delivery_by_air)
    console = visit()
    console.go("workflows/delivery")
    expect(console.rows("Versions").first).to_contain_text(re.compile(r"since \w{10}: changed delivery"))

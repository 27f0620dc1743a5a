"""Keyboard shortcuts, the two themes, and a narrow screen."""

from playwright.sync_api import expect

from tests.console import flows


def test_a_run_is_started_found_and_read_by_keyboard_alone(site, visit):
    site.deploy(flows.delivery)
    console = visit()
    page, keys = console.page, console.page.keyboard
    keys.press("n")
    expect(console.dialog.get_by_label("Workflow")).to_be_focused()
    keys.press("Tab")
    keys.press("Control+a")
    keys.type('"gr/n"')
    keys.press("Tab")
    keys.type("d")
    keys.press("Control+Enter")
    expect(console.status).to_have_text("Waiting")

    keys.type("gw")
    expect(console.rows("Workflows")).to_have_count(1)
    keys.press("/")
    expect(page.get_by_role("searchbox")).to_be_focused()
    for _ in range(4):  # Past the three pickers.
        keys.press("Tab")
    expect(console.rows("Runs")).to_have_count(1)
    keys.press("j")
    keys.press("Enter")
    expect(console.steps).to_have_count(2)
    keys.type("jj")
    expect(console.section("Signal")).to_contain_text("picked_up")
    keys.press("ArrowUp")
    expect(console.section("Activity")).to_contain_text('"gr/n-4471"')
    keys.press("Escape")
    expect(console.section("Activity")).to_be_hidden()


def test_the_theme_follows_the_system_until_another_is_chosen(visit):
    console = visit(color_scheme="dark")
    body, dark, light = console.page.locator("body"), "rgb(15, 18, 22)", "rgb(246, 247, 249)"
    expect(body).to_have_css("background-color", dark)
    console.press("Switch between light and dark")
    console.page.reload()
    expect(body).to_have_css("background-color", light)


def test_no_page_is_wider_than_a_phone(site, visit):
    site.deploy(flows.refund)
    long = "x" * 250
    site.start(flows.refund, long, long, until="waiting")
    console = visit(viewport={"width": 360, "height": 740})
    for place, loaded in [
        ("workflows", "1 waiting"),
        ("workflows/refund", "deployed"),
        (f"runs?parent={long}", "No run matches"),
        ("runs", "Waiting for review"),
        (f"runs/{long}", "needs a decision"),
        ("reviews", "Asked"),
    ]:
        console.go(place)
        expect(console.page.get_by_role("main")).to_contain_text(loaded)
        assert console.page.evaluate("document.documentElement.scrollWidth") <= 360, place

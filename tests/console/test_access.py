"""Signing in, what each scope is offered, and what another site can do."""

import contextlib
import http.server
import threading

from playwright.sync_api import expect

from tests.console import flows
from tests.console.installation import ADMIN, READ, WRITE


def test_a_token_signs_in_keeps_the_address_and_is_forgotten_on_signing_out(site, visit):
    console = visit(token=None)
    page = console.page
    console.go("reviews")
    page.get_by_label("Token").fill("wrong €")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("This gateway does not accept that token.")
    console.sign_in(f" {WRITE} ")
    expect(page.get_by_text("Nothing to review")).to_be_visible()
    page.reload()
    expect(page.get_by_role("banner").first).to_contain_text("support")
    assert page.context.storage_state() == {"cookies": [], "origins": []}

    console.press("Sign out")
    page.get_by_label("Stay signed in").check()
    console.sign_in(ADMIN)
    other_tab = page.context.new_page()
    other_tab.goto(f"{site.url}/ui")
    expect(other_tab.get_by_text("No workflows yet")).to_be_visible()
    console.press("Sign out")
    expect(other_tab.get_by_label("Token")).to_be_visible()
    assert page.context.storage_state() == {"cookies": [], "origins": []}


def test_a_withdrawn_token_leads_back_to_the_sign_in(site, visit):
    console = visit(READ)
    (site.token_folder / "viewer.read").unlink()
    expect(console.page.get_by_role("alert")).to_have_text("Your token is no longer accepted.")


def test_each_scope_is_offered_only_what_it_may_do(site, visit):
    site.deploy(flows.refund, flows.delivery)
    site.start(flows.refund, 1, "r", until="waiting")
    site.start(flows.delivery, "post", "d", until="waiting")
    site.deploy(flows.delivery_by_air)
    canary = site.client.workflow("delivery").versions[1].hash
    site.call(site.store.versions.set_route, "delivery", site.client.workflow("delivery").current, canary, 5)
    steering = ["Signal", "Pause", "Cancel"]
    for token, on_the_run, on_the_workflow in [
        (READ, [], []),
        (WRITE, [*steering, "Approve", "Deny"], ["Start a run"]),
        (
            ADMIN,
            ["Signal", "Pause", "Cancel", "Terminate", "Approve", "Deny"],
            ["Start a run", "Promote", "Roll back"],
        ),
    ]:
        console = visit(token)
        actions = console.page.locator("main .actions button")
        console.go_to_run("r")
        expect(console.section("needs a decision")).to_be_visible()
        expect(actions).to_have_text(on_the_run)
        console.go("workflows/delivery")
        expect(console.rows("Versions")).to_have_count(2)
        expect(actions).to_have_text(on_the_workflow)
        console.go("reviews")
        expect(console.page.get_by_role("article")).to_have_count(1)
        expect(actions).to_have_count(0 if token == READ else 2)
        console.page.keyboard.press("?")
        expect(console.dialog.get_by_text("Search")).to_be_visible()
        expect(console.dialog.get_by_text("Start a run")).to_have_count(0 if token == READ else 1)


def narrow_token(site, name, line):
    (site.token_folder / name).write_text(line)
    return line.split()[0], site.serve(token_dirs=[site.token_folder])


def test_a_review_token_gets_only_the_reviews_and_decides_them(site, visit):
    site.deploy(flows.refund)
    handle = site.start(flows.refund, 1, "r", until="waiting")
    console = visit(*narrow_token(site, "desk.review", "a-review-token"))
    page = console.page
    expect(page.get_by_role("navigation", name="Sections").get_by_role("link")).to_have_text(["Reviews1"])
    expect(page.get_by_role("article")).to_have_count(1)
    expect(page.get_by_role("article").get_by_role("link")).to_have_count(0)
    console.press("Approve")
    console.submit("Approve")
    expect(page.get_by_text("Nothing to review")).to_be_visible()
    assert [(action.action, action.actor) for action in handle.actions()] == [("approve", "desk")]
    console.go("runs/r")
    expect(page.get_by_text("Your token is only for reviews")).to_be_visible()


def test_a_limited_token_gets_only_its_workflows(site, visit):
    site.deploy(flows.refund, flows.delivery)
    site.start(flows.refund, 1, "r", until="waiting")
    site.start(flows.delivery, "post", "d", until="waiting")
    console = visit(*narrow_token(site, "post.write", "a-limited-token workflows=delivery"))
    expect(console.page.get_by_title("Only these workflows: delivery")).to_be_visible()
    expect(console.rows("Workflows")).to_contain_text(["delivery"])
    expect(console.rows("Workflows")).to_have_count(1)
    console.go("runs")
    expect(console.rows("Runs")).to_have_count(1)
    console.go_to_run("d")
    expect(console.status).to_have_text("Waiting")
    console.go("reviews")
    expect(console.page.get_by_text("Nothing to review")).to_be_visible()
    console.go("runs/r")
    expect(console.page.get_by_text("there is no run 'r'")).to_be_visible()


@contextlib.contextmanager
def another_site():
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_another_sites_page_can_neither_act_nor_frame_the_console(site, visit):
    site.deploy(flows.echo)
    tokenless = site.serve(no_auth=True)
    for url, token, refused_with in [(site.url, ADMIN, 401), (tokenless, None, 403)]:
        console = visit(token, url)
        expect(console.rows("Workflows")).to_have_count(1)
        with another_site() as foreign:
            page = console.page.context.new_page()
            page.goto(foreign)
            with page.expect_response(f"{url}/runs") as sent:
                page.evaluate(
                    """url => fetch(url, {
                        method: "POST", mode: "no-cors", credentials: "include", body: '{"workflow": "echo"}',
                    }).catch(() => {})""",
                    f"{url}/runs",
                )
            assert sent.value.status == refused_with
            with page.expect_console_message(lambda message: "frame-ancestors" in message.text):
                page.set_content(f'<iframe src="{url}/ui"></iframe>')
    assert list(site.client.runs()) == []


def test_the_console_works_under_a_proxys_prefix(site, visit):
    site.deploy(flows.echo)
    site.start(flows.echo, None, "e")
    console = visit()
    inside, outside = f"{site.url}/outlast/", f"{site.url}/"

    def proxy(route):
        if route.request.url.startswith(inside):
            route.continue_(url=route.request.url.replace(inside, outside))
        else:
            route.abort()

    console.page.route("**", proxy)
    console.page.goto(f"{inside}ui#/runs/e")
    expect(console.status).to_have_text("Waiting")
    assert console.page.url.startswith(inside)

"""The web console in a real headless Chromium, driven as a person would: by roles, labels and text."""

import contextlib
import os
import shutil
from urllib.parse import quote

from playwright.sync_api import expect, sync_playwright

_PATIENCE_MS = 30_000
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium():
    """While it is open, no asyncio loop can run in this thread, so the tests that use it are synchronous."""
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "Chromium is not installed; run `apt-get install chromium`, or name its program in CHROMIUM"
    expect.set_options(timeout=_PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        contextlib.closing(playwright.chromium.launch(executable_path=path, args=_FLAGS)) as browser,
    ):
        yield browser


@contextlib.contextmanager
def open_console(browser, url, token=None, **options):
    """A `Console` in a fresh profile, signed in with `token` if one is given. `options` are Playwright's.

    It fails at the end if a script raised, broke the content security policy, or called another site.
    """
    with browser.new_context(**{"viewport": {"width": 1360, "height": 860}} | options) as context:
        context.set_default_timeout(_PATIENCE_MS)
        console = Console(context.new_page(), url)
        console.page.goto(f"{url}/ui")
        if token is not None:
            console.sign_in(token)
        yield console
        assert console.faults == []


class Console:
    """`page` is Playwright's. Methods that give a locator are for `expect(...)`, which waits."""

    def __init__(self, page, url):
        self.page, self.url = page, url
        self.faults = []
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", self._note_message)
        page.on("request", self._note_request)

    def _note_message(self, message):
        # Chromium logs every refused request, and those are the page's to handle.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def _note_request(self, request):
        if not request.url.startswith(self.url):
            self.faults.append(f"a request to {request.url}")

    def sign_in(self, token):
        self.page.get_by_label("Token").fill(token)
        self.press("Sign in")
        expect(self.page.get_by_role("navigation", name="Sections")).to_be_visible()

    def go(self, place):
        """`place` is what follows `/ui#/`, such as `workflows/checkout` or `runs?status=blocked`."""
        self.page.goto(f"{self.url}/ui#/{place}")

    def go_to_run(self, id):
        self.go(f"runs/{quote(id, safe='')}")
        expect(self.page.get_by_role("heading", level=1)).to_contain_text(id)

    def follow(self, link):
        """Clicks the link that holds this text, or matches this pattern."""
        self.page.get_by_role("link", name=link).first.click()

    def press(self, button, within=None):
        (within or self.page).get_by_role("button", name=button, exact=True).click()

    def submit(self, verb, **fields):
        """Fills in the open form, by label with `_` for a space, and sends it."""
        for label, value in fields.items():
            control = self.dialog.get_by_label(label.replace("_", " "), exact=True)
            if control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(value)
            else:
                control.fill(value)
        self.press(verb, within=self.dialog)

    @property
    def dialog(self):
        return self.page.get_by_role("dialog")

    @property
    def status(self):
        """The badge of the run that is shown, such as `Waiting`."""
        return self.page.locator("h1 .badge")

    @property
    def buttons(self):
        """The actions at the top of the page."""
        return self.page.locator(".page-head").get_by_role("button")

    @property
    def steps(self):
        """The timeline's rows that are in view."""
        return self.page.get_by_role("listbox", name="Steps").get_by_role("option")

    def section(self, title):
        """A card or a notice whose title holds this text, such as `Result`, `Drift` or `Needs attention`."""
        return self.page.get_by_role("region", name=title)

    def rows(self, table):
        """The rows of the table `Workflows`, `Versions` or `Runs`."""
        return self.page.get_by_role("table", name=table).locator("tbody tr")

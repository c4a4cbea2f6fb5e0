"""The console in a real browser, which can reach nothing but loopback."""

import re
import shutil
from typing import Self
from urllib.parse import unquote, urlsplit

from playwright.sync_api import Browser, ConsoleMessage, Locator, Page, Playwright, expect

from .client import Client
from .util import clean_environment

PATIENCE_MS = 30_000
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
REPORT_VIOLATIONS = (
    "addEventListener('securitypolicyviolation', (event) => console.error('violation', event.violatedDirective))"
)
FAILED_REQUEST = re.compile(r"Failed to load resource: (?:the server responded with a status of (\d+)|net::ERR_)")
NO_ANSWER = 0

expect.set_options(timeout=PATIENCE_MS)


def launch(playwright: Playwright) -> Browser:
    program = shutil.which("chromium")
    assert program, "the console's tests need chromium"
    return playwright.chromium.launch(executable_path=program, args=OFFLINE, env=clean_environment())


class Console:
    """One tab. `close` fails after an exception, a policy violation, a log line or a request to another server."""

    def __init__(self, browser: Browser, url: str, **options):
        self.url = url
        self.context = browser.new_context(ignore_https_errors=True, timezone_id="UTC", **options)
        self.context.set_default_timeout(PATIENCE_MS)
        self.context.add_init_script(REPORT_VIOLATIONS)
        self.page: Page = self.context.new_page()
        self.faults: list[str] = []
        self.requests: list[str] = []
        self.foreseen: list[tuple[int, str]] = []
        self.page.on("console", self.note)
        self.page.on("pageerror", lambda error: self.faults.append(f"exception: {error}"))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def foresee(self, status: int, path: str = "") -> None:
        """Chromium logs each request that fails. This lets those pass whose path ends so."""
        self.foreseen.append((status, path))

    def note(self, message: ConsoleMessage) -> None:
        path = unquote(urlsplit(message.location.get("url", "")).path)
        failed = FAILED_REQUEST.match(message.text)
        is_foreseen = failed and any(s == int(failed[1] or NO_ANSWER) and path.endswith(p) for s, p in self.foreseen)
        if message.type in ("error", "warning") and not is_foreseen:
            self.faults.append(f"{message.text} ({path})")

    def close(self) -> None:
        self.page.evaluate("0")  # delivers the events that are on their way
        faults = self.faults + [f"request for {url}" for url in self.requests if not url.startswith(f"{self.url}/")]
        self.context.close()
        assert not faults, "\n".join(faults)

    def open(self, route: str = "") -> Self:
        self.page.goto(f"{self.url}/ui/#/{route}")
        return self

    def offer(self, token: str, namespace: str = "") -> None:
        self.field("Token").fill(token)
        self.field("Namespace").fill(namespace)
        self.button("Sign in").click()

    def sign_in(self, client: Client) -> Self:
        self.offer(client.token, client.namespace)
        expect(self.button("Sign out")).to_be_visible()
        return self

    def field(self, label: str) -> Locator:
        return self.page.get_by_label(label, exact=True).and_(self.page.locator("input, select"))

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name: str) -> Locator:
        return self.page.get_by_role("link", name=name, exact=True)

    def card(self, title: str) -> Locator:
        return self.page.get_by_role("region", name=title, exact=True)

    def row(self, text: str) -> Locator:
        """The one whose first cell has this text."""
        return self.page.get_by_role("row").filter(has=self.page.get_by_role("rowheader").filter(has_text=text))

    @property
    def dialog(self) -> Locator:
        return self.page.get_by_role("dialog")

    @property
    def alert(self) -> Locator:
        return self.page.get_by_role("alert")

    def confirm(self, verb: str) -> None:
        self.dialog.get_by_role("button", name=verb, exact=True).click()
        expect(self.dialog).to_have_count(0)

    def act(self, button: str, verb: str) -> None:
        self.button(button).click()
        self.confirm(verb)

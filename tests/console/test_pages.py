"""What holds on every page: names stay text, the policy is enforced, and a phone's screen is wide enough."""

import shlex
from urllib.parse import quote

import pytest
from playwright.sync_api import Error, expect

from rig.policy import policy, rule
from rig.util import unique, wait_for

MARKUP = "<img,src=x,onerror=alert(1)><u>\"'&amp;$(id)#?%41"
SPACED = f"</td><script>alert(1)</script> <img src=x> {MARKUP}"


@pytest.mark.parametrize("scheme, width", [("light", 1280), ("dark", 320)])
def test_names_with_markup_stay_text_and_fit_the_screen(root, visit, scheme, width):
    namespace = unique(MARKUP)
    root.write(f"sys/namespaces/{quote(namespace)}")
    ns, mount = root.inside(namespace), quote(MARKUP)
    ns.write(f"sys/mounts/{mount}", type="transit")
    ns.write(f"{mount}/keys/app")
    ns.write(f"{mount}/keys/app/usage", source=SPACED, rows={"1": 5})
    ns.write(f"{mount}/keys/app/usage", source=SPACED, rows_done=1, ttl="1h")
    ns.write(f"sys/policies/acl/{mount}", policy=policy(rule(SPACED, "read")))
    console = visit(root, color_scheme=scheme, viewport={"width": width, "height": 700})
    console.foresee(400, "/sys/keyring")
    console.foresee(400, "/seal-status")
    page = console.sign_in(ns).page

    def check(locator, text):
        expect(locator).to_contain_text(text)
        expect(page.locator(".loading, u, body script, img:not([src='icon.svg'])")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    check(console.row("app"), f"{MARKUP}/")
    console.link("app").click()
    check(console.card("Versions"), SPACED)
    check(console.card("Surveys"), SPACED)
    command = shlex.split(page.locator("pre").inner_text().splitlines()[0])
    assert command[2:4] == [f"-namespace={namespace}", f"-mount={MARKUP}"]
    console.button("Rotate").click()
    check(console.dialog, f"{namespace}/{MARKUP}/keys/app")
    console.confirm("Rotate key")
    assert ns.read(f"{mount}/keys/app")["staged_version"] == 2

    console.open(f"access?path={quote(SPACED)}")
    check(console.row(MARKUP), SPACED)
    console.open(f"transit?mount={quote(SPACED)}&name={quote(SPACED)}")
    check(page.get_by_role("heading"), SPACED)
    console.open("seals")
    check(console.card(f"Namespace {namespace}"), "no seal of its own")
    console.open("cluster")
    check(console.card("Nodes"), root.url)
    is_dark = page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/g).every((n) => n < 64)")
    assert is_dark == (scheme == "dark")


def test_the_browser_refuses_markup_and_the_rig_notices(root, visit):
    console = visit(root)
    expect(console.field("Token")).to_be_visible()
    with pytest.raises(Error, match="TrustedHTML"):
        console.page.evaluate("document.body.innerHTML = '<u>text</u>'")
    wait_for("the report", lambda: console.page.evaluate("1") and any("violation" in fault for fault in console.faults))
    console.faults.clear()

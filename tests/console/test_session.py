"""Signing in and out, namespaces, and a server that goes away."""

from playwright.sync_api import expect

from rig.console import NO_ANSWER
from rig.policy import holder, policy, rule
from rig.server import static_seal


def test_the_token_is_kept_for_the_tab_alone_and_only_until_signing_out(root, visit):
    console = visit(root)
    console.foresee(403)
    console.foresee(404, "/sys/internal/ui/mounts")
    for token, namespace, reason in [
        ("wrong", "", "not valid"),
        ("wr\N{CYRILLIC SMALL LETTER O}ng", "", "only letters"),
        (root.token, "nowhere", "no such namespace"),
        (root.token, "../sys", "cannot be . or .."),
    ]:
        console.offer(token, namespace)
        expect(console.alert).to_contain_text(reason)

    console.sign_in(root.with_token(f" {root.token} "))
    console.page.reload()
    expect(console.row("Term 1")).to_be_visible()
    assert console.context.storage_state() == {"cookies": [], "origins": []}
    assert root.token not in "".join(console.requests) + console.page.content()
    console.button("Sign out").click()
    expect(console.field("Token")).to_be_focused()
    assert console.page.evaluate("sessionStorage.length") == 0


def test_a_token_starts_in_its_own_namespace_can_descend_and_is_signed_out_once_revoked(ns, visit):
    child = ns.new_namespace("gr\N{LATIN SMALL LETTER U WITH DIAERESIS}n")
    user = holder(ns, policy(rule("*", "read list")), default=True)
    console = visit(ns, "cluster").sign_in(user.inside(""))
    expect(console.card("Nodes")).to_contain_text("takes a token of a namespace further up")
    console.button(f"Namespace: {ns.namespace}").click()
    console.field("Namespace").fill(f"/{child.namespace}/")
    console.confirm("Switch")
    expect(console.button(f"Namespace: {child.namespace}")).to_be_visible()

    console.foresee(400, "/sys/keyring")
    console.link("Encryption keys").click()
    expect(console.card("Barrier key")).to_contain_text("no barrier key of its own")
    expect(console.card("Transit keys")).to_contain_text("No transit engine")
    console.foresee(403)
    user.write("auth/token/revoke-self")
    console.link("Seals").click()
    console.link("Encryption keys").click()
    expect(console.page.get_by_text("expired or was revoked")).to_be_visible()


def test_a_token_that_cannot_ask_about_itself_learns_of_refusals_from_the_server(root, visit):
    console = visit(root)
    console.foresee(403)
    console.sign_in(holder(root, policy(rule("sys/keyring", "read"))))
    console.button("Rotate").click()
    console.button("Rotate key").click()
    expect(console.dialog.get_by_role("alert")).to_have_text("Permission denied.")
    console.page.keyboard.press("Escape")
    console.link("Cluster").click()
    expect(console.card("Nodes")).to_contain_text('path "sys/ha-status"')


def test_it_works_beside_cors_shows_an_outage_and_recovers(new_server, visit, tmp_path):
    server = new_server(ui=True, seal=static_seal(tmp_path)).start()
    root = server.initialise()
    root.write("sys/config/cors", allowed_origins=["https://gitlab.example"])
    foreign = root.using({"Origin": "https://other.example", "Sec-Fetch-Site": "cross-site"})
    assert "origin not allowed" in foreign.refused(403, "POST", "sys/rotate")
    console = visit(root).sign_in(root)
    console.act("Rotate", "Rotate key")
    expect(console.row("Term 2")).to_be_visible()

    console.foresee(NO_ANSWER)
    console.foresee(503)
    server.stop()
    console.button("Rotate").click()
    console.button("Rotate key").click()
    expect(console.dialog).to_contain_text("may or may not")
    console.confirm("Cancel")
    expect(console.page.get_by_text("What follows may be outdated").first).to_be_visible()
    console.link("Cluster").click()
    expect(console.card("Nodes")).to_contain_text("The server did not answer")
    expect(console.page.get_by_role("banner")).to_contain_text("No answer")
    server.start()
    expect(console.card("Nodes")).to_contain_text("No other node can take over")

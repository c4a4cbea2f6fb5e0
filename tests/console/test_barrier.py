"""The barrier key on the keys page."""

import re
from pathlib import Path

from playwright.sync_api import expect

from rig.keyring import SealedNamespace, await_job, fill, is_filled
from rig.policy import holder, policy, rule


def states(client):
    return [term["state"] for term in client.read("sys/keyring")["terms"]]


def test_a_key_is_rotated_reencrypted_and_removed(new_server, visit):
    root = fill(new_server(ui=True).start().initialise(), 60)
    root.write("sys/keyring/config", records_per_second=2)
    console = visit(root).sign_in(root)
    barrier = console.card("Barrier key")
    expect(barrier.get_by_role("img")).to_have_accessible_name("Term 1: 100%")

    console.button("Rotate").click()
    console.confirm("Cancel")
    assert states(root) == ["active"]
    console.act("Rotate", "Rotate key")
    expect(console.row("Term 2")).to_contain_text("Active")
    expect(barrier).to_contain_text(re.compile(r"Re-encrypting to term 2.*records to go.*about .* left"))

    console.button("Pause").click()
    expect(barrier).to_contain_text("Paused")
    expect(console.row("Term 1")).to_contain_text(re.compile(r"Still needed for \d+ records"))
    expect(console.button("Remove term 1")).to_be_disabled()
    root.write("sys/keyring/config", records_per_second=0)
    console.button("Resume").click()
    expect(console.row("Term 1")).to_contain_text("Can be removed")
    expect(barrier.get_by_role("img")).to_have_accessible_name("Term 2: 100%")

    console.act("Remove term 1", "Remove key")
    expect(console.row("Term 1")).to_contain_text("Removed")
    assert states(root) == ["removed", "active"]
    assert is_filled(root, 60)


def test_a_namespace_with_a_seal_is_unsealed_and_has_its_own_key_replaced_by_keyboard(root, visit):
    sealable = SealedNamespace(root)
    console = visit(root)
    console.foresee(503)
    console.sign_in(sealable.client)
    console.card("Barrier key").get_by_role("link", name="Unseal it").click()
    for given, share in enumerate(sealable.shares[:2]):
        expect(console.card(f"Namespace {sealable.name}")).to_contain_text(f"{given} of 2 shares")
        console.field("Key share").fill(share)
        console.page.keyboard.press("Enter")
    expect(console.card(f"Namespace {sealable.name}")).to_contain_text("Unsealed")

    keyboard = console.page.keyboard
    console.link("Encryption keys").press("Enter")
    expect(console.row("Term 1")).to_be_visible()
    keyboard.press("Tab")
    keyboard.press("Enter")
    expect(console.dialog).to_contain_text(sealable.name)
    keyboard.press("Enter")
    expect(console.button("Rotate")).to_be_focused()
    expect(console.button("Remove term 1")).to_be_enabled()
    keyboard.press("Tab")
    keyboard.press("Enter")
    expect(console.button("Cancel")).to_be_focused()
    keyboard.press("Tab")
    keyboard.press("Enter")
    expect(console.card("Barrier key")).to_be_focused()
    assert (states(sealable.client), states(root)) == (["removed", "active"], ["active"])


def test_a_token_is_offered_only_what_it_may_do_and_told_what_it_lacks(root, visit):
    sealable = SealedNamespace(root).unseal()
    sealable.write("sys/rotate")
    await_job(sealable)
    reader = holder(sealable, policy(rule("sys/keyring", "read"), rule("sys/rotate", "update")), default=True)
    console = visit(root).sign_in(reader)
    expect(console.button("Rotate")).to_be_disabled()
    expect(console.button("Remove term 1")).to_be_disabled()
    expect(console.card("Barrier key")).to_contain_text(f"needs update and sudo on {sealable.namespace}/sys/rotate")

    console.button("Sign out").click()
    console.sign_in(holder(sealable, policy(rule("other", "read")), default=True))
    expect(console.card("Barrier key")).to_contain_text("Your token may not see the barrier key")
    advice = console.card("Barrier key").locator("pre").inner_text()
    assert holder(sealable, advice).read("sys/keyring")["term"] == 2


def test_the_manuals_policy_allows_every_page_and_button(new_server, visit):
    root = new_server(ui=True).start().initialise()
    root.write("sys/mounts/transit", type="transit")
    root.write("transit/keys/app")
    manual = (Path(__file__).parents[2] / "docs" / "console.md").read_text()
    console = visit(root).sign_in(holder(root, manual.split("```hcl")[1].split("```")[0], default=True))
    console.act("Rotate", "Rotate key")
    console.act("Remove term 1", "Remove key")
    console.link("app").click()
    expect(console.card("Versions")).to_be_visible()
    expect(console.card("Versions")).not_to_contain_text("your token needs")
    for route, text in [("seals", "Holds it"), ("cluster", root.url), ("access?path=a", "Can read")]:
        expect(console.open(route).page.get_by_role("table")).to_contain_text(text)

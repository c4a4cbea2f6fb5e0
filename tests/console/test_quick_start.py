"""The quick start's steps in the browser, by the names that its page gives."""

import contextlib
import re

from playwright.sync_api import expect

from rig.manual import Demo, examples, section

PAGE = "quick-start.md"


def test_the_barrier_key_is_rotated_and_removed(binary, tmp_path, visit):
    steps = section(PAGE, "Rotate and remove a key in the console")
    names = re.findall(r"\*\*(.+?)\*\*", steps)
    field, sign_in, card, rotate, confirm_rotate, term, unused, remove, confirm_remove, removed = names

    with contextlib.closing(Demo(binary, tmp_path / "checkout")) as demo:
        assert f"{demo.url}/ui/" in demo.paste(*examples(section(PAGE, "Start a demo server")))
        console = visit(demo)
        console.field(field).fill(demo.paste(examples(steps)[0]))
        console.button(sign_in).click()
        console.card(card).get_by_role("button", name=rotate, exact=True).click()
        console.confirm(confirm_rotate)
        expect(console.row(term)).to_contain_text(unused)
        console.row(term).get_by_text(remove, exact=True).click()
        console.confirm(confirm_remove)
        expect(console.row(term)).to_contain_text(removed)
        console.page.goto("about:blank")

        fetch = examples(section(PAGE, "Fetch a secret as a CI job"))[0]
        assert demo.paste(". .quickstart/env", fetch).strip() == "Hello from Coffer"

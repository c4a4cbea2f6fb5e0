"""Transit keys: the list, and the page of one key."""

import re
import subprocess

import pytest
from playwright.sync_api import expect

from rig import active_record
from rig.policy import holder, policy, rule
from rig.util import wait_for


@pytest.fixture
def console(ns, visit):
    ns.write("sys/mounts/transit", type="transit")
    ns.write("transit/keys/app")
    console = visit(ns)
    console.foresee(400, "/sys/keyring")
    return console


def survey(ns, **rows):
    ns.write("transit/keys/app/usage", source="db", rows={version[1:]: count for version, count in rows.items()})


def states(ns):
    return {number: each["state"] for number, each in ns.read("transit/keys/app/usage")["versions"].items()}


def test_a_version_is_staged_promoted_retired_restored_and_removed(ns, console):
    console.sign_in(ns).link("app").click()
    console.act("Rotate", "Rotate key")
    expect(console.button("Rotate")).to_be_disabled()
    assert states(ns) == {"1": "current", "2": "staged"}
    survey(ns, v1=1, v2=99_999)
    console.act("Promote version 2", "Promote version")
    expect(console.card("Versions").get_by_role("img")).to_have_accessible_name("Version 2: > 99.9%, Version 1: < 0.1%")
    expect(console.row("Version 1")).to_contain_text("Still needed for 1 row")
    expect(console.button("Retire version 1")).to_be_disabled()

    survey(ns, v2=100_000)
    console.page.reload()
    console.act("Retire version 1", "Retire")
    assert states(ns) == {"1": "retired", "2": "current"}
    console.act("Restore version 1", "Restore")
    assert states(ns) == {"1": "previous", "2": "current"}
    console.act("Retire version 1", "Retire")
    console.button("Remove version 1").click()
    console.button("Remove for good").click()
    expect(console.alert).to_have_text("Type app to confirm.")
    assert "1" in states(ns)
    console.field("Type app to confirm").fill("app")
    console.confirm("Remove for good")
    expect(console.row("Version 1")).to_have_count(0)
    assert states(ns) == {"2": "current"}


def test_a_survey_from_before_a_version_was_replaced_does_not_clear_it(ns, console):
    ns.write("transit/keys/app/rotate")
    survey(ns, v1=0)
    console.sign_in(ns).link("app").click()
    console.button("Rotate").click()
    console.page.get_by_role("checkbox").uncheck()
    console.confirm("Rotate key")
    expect(console.row("Version 1")).to_contain_text("Can be retired")
    expect(console.row("Version 2")).to_contain_text("May be in use")
    console.button("Retire version 2").click()
    expect(console.dialog).to_contain_text(re.compile("Retire versions 1 to 2.*cannot tell"))

    survey(ns, v2=5)
    console.foresee(400, "/config")
    console.button("Retire").click()
    expect(console.alert).to_contain_text("Version 2 is in use")
    assert states(ns) == {"1": "previous", "2": "previous", "3": "current"}


def test_a_run_of_reencrypt_is_shown_with_its_time_left(ns, console, postgres, cli, binary):
    database = postgres.new_database()
    (value,) = active_record.wrap(ns, "app", [b"x"])
    rows = f"SELECT id, '{value}'::text AS v FROM generate_series(1, 1000) id"
    postgres.sql(f"CREATE TABLE t AS {rows}; ALTER TABLE t ADD PRIMARY KEY (id); ANALYZE t", database)
    ns.write("transit/keys/app/rotate")
    command = [binary, "reencrypt", "-key=app", "-source=db", "-duty=100", f"-database={postgres.url(database)}"]
    console.sign_in(ns).link("app").click()
    with subprocess.Popen([*command, "-rate=5", "-batch=1", "t.v"], env=cli.environment) as slow:
        try:
            wait_for("a report", lambda: ns.read("transit/keys/app/usage")["reencryption"])
            console.page.reload()
            progress = r"Re-encrypting to version 2: db/public.t.v.* of about 1,000 rows read . about \d.* left"
            expect(console.card("Versions")).to_contain_text(re.compile(progress))
        finally:
            slow.kill()
    subprocess.run([*command, "t.v"], env=cli.environment, check=True)
    expect(console.card("Versions")).to_contain_text("was re-encrypted to version 2")

    rules = rule("transit/keys/app", "read"), rule("transit/rewrap/app", "update")
    environment = cli.environment | {"BAO_TOKEN": holder(ns, policy(*rules)).token}
    unheard = subprocess.run([*command, "t.v"], env=environment, check=True, capture_output=True, text=True)
    assert unheard.stderr.count("will not show this run") == 1


def test_a_long_list_is_paged_and_filtered_and_says_what_is_closed(ns, console):
    for number in range(11):
        ns.write(f"transit/keys/key-{number:02}")
    ns.write("sys/mounts/closed", type="transit")
    rules = rule("transit/keys/", "list"), rule("transit/keys/key-*", "read"), rule("closed/encrypt/a", "update")
    console.sign_in(holder(ns, policy(*rules), default=True))
    expect(console.row("app")).to_contain_text("No access")
    expect(console.card("Transit keys")).to_contain_text(f"needs list on {ns.namespace}/closed/keys/")
    console.button("Next").click()
    expect(console.page.get_by_role("rowheader")).to_have_text([re.compile("key-09"), re.compile("key-10")])
    console.field("Filter").press_sequentially("KEY-03")
    expect(console.page.get_by_role("rowheader")).to_have_text([re.compile("key-03")])
    console.link("key-03").click()
    expect(console.button("Rotate")).to_be_disabled()


def test_a_link_cannot_point_the_buttons_at_something_else(ns, console):
    ns.write("sys/mounts/kv", type="kv")
    console.sign_in(ns)
    for query in ("mount=kv/&name=app", "mount=transit/&name=app/usage"):
        console.open(f"transit?{query}")
        expect(console.page.get_by_role("heading", name=query.split("=")[-1], exact=True)).to_be_visible()
        expect(console.page.get_by_text("There is no such key")).to_be_visible()
    assert not [url for url in console.requests if "/kv/keys" in url or "usage/usage" in url]

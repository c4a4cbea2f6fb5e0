"""Who can read a path."""

import re

from playwright.sync_api import expect

from rig.policy import holder, policy, rule


def look_up(console, path, folder=""):
    console.field("Path").fill(path)
    console.field("Policy folder").fill(folder)
    console.button("Look up").click()


def test_each_policy_gets_a_verdict_with_the_rules_behind_it(ns, visit):
    project = ns.new_namespace("project")
    project.write("sys/mounts/kv", type="kv-v2")
    ns.write("sys/policies/acl/above", policy=policy(rule("project/kv/*", "read")))
    for name, rules in {
        "users/barred": [rule("kv/data/*", "read"), rule("kv/data/db", "deny")],
        "users/writer": [rule("kv/data/db", "update")],
        "own": [rule("kv/data/{{identity.entity.name}}", "read")],
        "browser": [rule("kv/metadata/*", "list")],
    }.items():
        project.write(f"sys/policies/acl/{name}", policy=policy(*rules))
    console = visit(ns, "access").sign_in(project)
    look_up(console, "kv/db")
    console.link("kv/data/db").click()
    verdicts = ["above.*Can read", "root.*Can read", "own.*Depends on who", "barred.*Denied.*hidden", "writer.*Cannot"]
    rows = console.page.locator("tbody tr")
    expect(rows).to_have_text([re.compile(verdict) for verdict in verdicts])
    look_up(console, "/kv/data/db", "users")
    expect(rows).to_have_text([re.compile(verdict) for verdict in verdicts[3:]])
    look_up(console, "kv/metadata/")
    expect(console.row("browser")).to_contain_text("Can list")
    look_up(console, "elsewhere", "users")
    expect(console.card("Who can read it")).to_contain_text("No policy has a rule")
    console.foresee(400, "/sys/policies/lookup/acl")
    look_up(console, "a/../b")
    expect(console.alert).to_contain_text("Relative paths")

    console.button("Sign out").click()
    console.sign_in(holder(project, policy(rule("sys/policies/lookup/acl", "read")), default=True))
    look_up(console, "kv/data/db")
    expect(console.card("Who can read it")).to_contain_text("namespaces that your token cannot search may grant more")
    expect(console.row("above")).to_have_count(0)

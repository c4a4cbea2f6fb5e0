"""The configuration that the manual gives for GitLab without its chart."""

import os

from rig.gitlab import AUDIENCE, AUDIT_TOKEN
from rig.manual import examples, section
from rig.rails import Project
from rig.util import wait_for


def test_rails_and_a_runner_work_with_it(new_server, postgres, gitlab):
    server = new_server()
    (text,) = examples(section("gitlab.md", "Without the chart"), "hcl")
    for theirs, ours in {
        "postgres://coffer@db.example.com/secrets?sslmode=verify-full": postgres.url(postgres.new_database()),
        '":8200"': f'"{server.listener["address"]}" cluster_address = "{server.listener["cluster_address"]}"',
        "https://gitlab.example.com": gitlab.url,
        "https://secrets.example.com": AUDIENCE,
        **dict.fromkeys(["/etc/coffer", "/var/lib/coffer", "/var/log/coffer"], str(server.folder)),
    }.items():
        assert theirs in text
        text = text.replace(theirs, ours)
    (server.folder / "coffer.hcl").write_text(text)
    (server.folder / "unseal.key").write_bytes(os.urandom(32))
    (server.folder / "audit.token").write_text(f"{AUDIT_TOKEN}\n")
    server.arguments = [f"-config={server.folder / 'coffer.hcl'}"]

    project = Project(server.start().await_health(200).client(), gitlab, 4100).provision()
    project.create_secret("FROM_THE_PAGE", "value")
    assert project.value("FROM_THE_PAGE") == "value"
    wait_for("an audit event", lambda: any("FROM_THE_PAGE" in str(event) for event in gitlab.audit_events))

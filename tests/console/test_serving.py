"""The console's files, as a client without a browser gets them."""

from pathlib import Path

import pytest

from rig.util import free_port

WEB = Path(__file__).parents[2] / "console" / "web"
TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}


def fetch(server, path, method="GET"):
    return server.client().http.request(method, server.url + path, verify=str(server.ca), allow_redirects=False)


def test_every_file_is_built_in_and_served_under_the_policy(server):
    files = [file for file in WEB.rglob("*") if file.is_file()]
    assert files
    for file in files:
        reply = fetch(server, f"/ui/{file.relative_to(WEB)}?ignored")
        assert (reply.status_code, reply.content) == (200, file.read_bytes()), file
        assert reply.headers["Content-Type"].startswith(TYPES[file.suffix])
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        policy = dict(directive.split(" ", 1) for directive in reply.headers["Content-Security-Policy"].split("; "))
        assert set(policy.values()) == {"'none'", "'self'", "'script'"}
        assert {policy[name] for name in ("default-src", "frame-ancestors", "base-uri", "trusted-types")} == {"'none'"}


def test_other_addresses_lead_to_it_or_are_refused(server):
    for path in ("/", "/?a=b", "/ui", "/ui/vault/secrets"):
        reply = fetch(server, path)
        assert (reply.status_code, reply.headers["Location"]) == (307, "/ui/"), path
    for path in ("/uix", "/other", "/ui/none.js", "/ui/..%2Fui.c", "/v1"):
        assert fetch(server, path).status_code == 404, path
    assert fetch(server, "/ui/", "POST").status_code == 405
    head = fetch(server, "/ui/", "HEAD")
    assert (head.content, int(head.headers["Content-Length"])) == (b"", (WEB / "index.html").stat().st_size)


@pytest.mark.parametrize(
    ("config", "variable", "statuses"),
    [({}, "", [404, 404]), ({}, "true", [307, 200]), ({"ui": True}, "false", [404, 404])],
)
def test_it_is_off_unless_asked_for(new_server, config, variable, statuses):
    server = new_server(**config)
    server.environment["BAO_UI"] = variable
    server.start()
    assert [fetch(server, path).status_code for path in ("/", "/ui/")] == statuses


def test_dev_mode_has_it_but_not_on_a_listener_for_metrics(new_server):
    server = new_server(storage={"inmem": {}})
    port = server.add_listener(telemetry={"metrics_only": True})
    server.arguments += ["-dev", "-dev-no-store-token", f"-dev-listen-address=127.0.0.1:{free_port()}"]
    assert fetch(server.start(), "/ui/").status_code == 200
    assert server.client().http.get(f"http://127.0.0.1:{port}/ui/").status_code == 404

"""The listener's own answers: X-Forwarded-For, custom headers, the size limit."""

import pytest

XFF = "X-Forwarded-For"


def listening_with(**options):
    return lambda server: server.listener.update(options)


def token_bound_to(twin, address):
    twin.prepare("POST", "auth/token/roles/bound", {"token_bound_cidrs": address, "allowed_policies": "default"})
    return twin.with_token(twin.prepare("POST", "auth/token/create/bound")["auth"]["client_token"])


def test_a_trusted_proxy_names_the_client(new_twin):
    options = {"x_forwarded_for_authorized_addrs": "192.0.2.0/24, 127.0.0.1", "x_forwarded_for_hop_skips": "1"}
    bound = token_bound_to(new_twin(prepare=listening_with(**options)), "198.51.100.7")
    for chain, status in {
        "": 403,
        "198.51.100.7, 192.0.2.1": 404,
        "junk,198.51.100.7 , junk": 404,
        "198.51.100.7, 198.51.100.8, 192.0.2.1": 403,
        "198.51.100.7": 400,
    }.items():
        assert bound.using({XFF: chain}).get("cubbyhole/none").status == status
    bound.using({XFF: "junk, 192.0.2.1"}).get("sys/init", differs=["forwarded-for-junk", "status", "headers", "body"])


def test_the_header_of_an_untrusted_peer_is_ignored(new_twin):
    twin = new_twin(prepare=listening_with(x_forwarded_for_authorized_addrs=["192.0.2.0/24"]))
    assert token_bound_to(twin, "198.51.100.7").using({XFF: "198.51.100.7"}).get("cubbyhole/none").status == 403
    assert token_bound_to(twin, "127.0.0.1").using({XFF: "198.51.100.7"}).get("cubbyhole/none").status == 404


@pytest.mark.parametrize(("rule", "statuses"), [("not_authorized", (200, 400)), ("not_present", (400, 200))])
def test_a_listener_can_reject_by_the_header(new_twin, rule, statuses):
    options = {"x_forwarded_for_authorized_addrs": "192.0.2.1", f"x_forwarded_for_reject_{rule}": "true"}
    twin = new_twin(initialised=False, prepare=listening_with(**options))
    assert (twin.get("sys/init").status, twin.using({XFF: "192.0.2.9"}).get("sys/init").status) == statuses


def test_custom_headers_and_the_size_limit(new_twin):
    headers = {
        "default": {"X-A": ["1", " 2"], "x-b": ["default"], "X-Vault-C": ["no"], "Cache-Control": ["private"]},
        "404": {"X-B": ["404"]},
        "4xx": {"X-B": ["4xx"], "Strict-Transport-Security": ["max-age=1"]},
    }
    twin = new_twin(prepare=listening_with(custom_response_headers=headers, max_request_size=1000))
    answers = [twin.get("sys/init"), twin.get("cubbyhole/none"), twin.with_token("").get("cubbyhole/none")]
    assert [answer.headers["x-b"] for answer in answers] == ["default", "404", "4xx"]
    assert twin.put("cubbyhole/a", b'{"a":"%s"}' % (b"x" * 992)).status == 204
    assert twin.put("cubbyhole/a", b'{"a":"%s"}' % (b"x" * 993)).status == 413


def test_a_listener_for_metrics_serves_nothing_else(new_twin):
    twin = new_twin(initialised=False, prepare=listening_with(telemetry={"metrics_only": True}))
    assert twin.get("sys/init", differs=["listener-errors-in-json", "headers", "body"]).status == 404

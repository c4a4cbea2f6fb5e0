"""sys/metrics and the `telemetry` block."""

import math
import re
import socket

import pytest

from rig.util import wait_for

SAMPLE = re.compile(r'([a-zA-Z_]\w*)(\{\w+="(?:[^"\\]|\\.)*"(?:,\w+="(?:[^"\\]|\\.)*")*\})? (\S+)')


def scrape(client):
    """The samples by name and labels. Fails on a line that Prometheus would not read."""
    reply = client.call("GET", "sys/metrics?format=prometheus")
    assert reply.headers["content-type"].startswith("text/plain; version=0.0.4")
    lines = [SAMPLE.fullmatch(line).groups("") for line in reply.text.splitlines() if not line.startswith("# ")]
    return {name + labels: float(value) for name, labels, value in lines}


@pytest.fixture
def open_server(new_server):
    def make(**config):
        server = new_server(**config)
        server.listener["telemetry"] = {"unauthenticated_metrics_access": True}
        return server.start()

    return make


def test_every_name_of_gitlabs_dashboards_is_there_and_counts(open_server):
    server = open_server(telemetry={"metrics_prefix": "openbao", "disable_hostname": True}, cluster_name='a"b')
    assert scrape(server.client())['openbao_core_unsealed{cluster=""}'] == 0
    root = server.initialise()
    before = scrape(server.client())
    root.write("cubbyhole/a", value="1")
    root.read("cubbyhole/a")
    root.keys("cubbyhole")
    root.ok("DELETE", "cubbyhole/a")
    server.health()
    after = scrape(server.client())

    assert after["openbao_core_handle_request_count"] == before["openbao_core_handle_request_count"] + 4
    summaries = [f"barrier_{verb}_{part}" for verb in ("get", "put", "list", "delete") for part in ("sum", "count")]
    for name in (*summaries, "cache_hit", "cache_miss", "cache_write", "cache_delete"):
        assert after[f"openbao_{name}"] > before[f"openbao_{name}"], name
    label = '{cluster="a\\"b"}'
    assert after[f"openbao_core_active{label}"] == after[f"openbao_core_unsealed{label}"] == 1
    wait_for("the scrape to be alone", lambda: scrape(root)[f"openbao_core_in_flight_requests{label}"] == 1)
    quantiles = [after[f'openbao_core_handle_request{{quantile="{quantile}"}}'] for quantile in (0.5, 0.9, 0.99)]
    assert 0 < quantiles[0] <= quantiles[1] <= quantiles[2]
    assert math.isnan(after['openbao_core_leadership_lost{quantile="0.5"}'])
    rest = ("runtime_alloc_bytes", "audit_log_request_failure", "audit_log_response_failure", "rollback_inflight")
    assert {f"openbao_{name}" for name in (*rest, "core_leadership_setup_failed_count")} <= after.keys()


def test_the_longest_filter_decides_and_blocking_wins_a_tie(open_server):
    rules = ["+vault.audit.log_request", "-vault.audit", "-vault.cache.hit", "+vault.cache.hit", "+vault.cache.h"]
    server = open_server(telemetry={"prefix_filter": rules, "filter_default": False, "enable_hostname_label": True})
    shown = scrape(server.client())
    assert f'vault_audit_log_request_failure{{host="{socket.gethostname()}"}}' in shown
    assert all(name.startswith("vault_audit_log_request") for name in shown)


def test_a_retention_time_of_zero_leaves_json_alone_with_the_host_in_gauges(open_server):
    client = open_server(telemetry={"prometheus_retention_time": "0s"}).client()
    assert client.refused(400, "GET", "sys/metrics?format=prometheus") == "prometheus is not enabled"
    gauges = {gauge["Name"]: gauge["Value"] for gauge in client.ok("GET", "sys/metrics")["Gauges"]}
    assert gauges[f"vault.{socket.gethostname()}.core.unsealed"] == 0


def test_by_default_metrics_need_a_token_of_the_root_namespace(root, ns):
    assert root.with_token("").status("GET", "sys/metrics") == 403
    assert ns.status("GET", "sys/metrics") == 400
    negotiated = root.using({"Accept": "prometheus/telemetry"}).call("GET", "sys/metrics")
    assert "# TYPE vault_core_active gauge" in negotiated.text
    (requests,) = (it for it in root.ok("GET", "sys/metrics")["Samples"] if it["Name"] == "vault.core.handle_request")
    assert requests["Mean"] == pytest.approx(requests["Sum"] / requests["Count"])

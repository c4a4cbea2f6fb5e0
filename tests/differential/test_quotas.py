import pytest

QUOTA = "sys/quotas/rate-limit/differential"


@pytest.fixture
def place(root_twin, twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv"})
    twin.prepare("POST", "sys/auth/approle", {"type": "approle"})
    yield twin.namespace
    root_twin.delete(QUOTA)


def test_targets(root_twin, place):
    bodies = [
        {"path": place},
        {"path": f"{place}/", "inheritable": True, "interval": "1m", "block_interval": 5},
        {"path": f"{place}/kv", "rate": 1000.5},
        {"path": f"{place}/kv/a/", "rate": "7"},
        {"path": f"{place}/kv/a/*"},
        {"path": f"{place}/auth/approle", "role": "r"},
    ]
    for body in bodies:
        root_twin.post(QUOTA, {"rate": 1000} | body)
        root_twin.get(QUOTA)
        root_twin.delete(QUOTA)
    root_twin.post(QUOTA, {"rate": 1e6})
    root_twin.get(QUOTA)
    root_twin.list("sys/quotas/rate-limit")
    root_twin.post(f"{QUOTA}2", {"rate": 1e6})


def test_refusals(root_twin, twin, place):
    for body in ({}, {"rate": -1}, {"rate": 1, "path": "absent"}, {"rate": 1, "role": "r"}):
        root_twin.post(QUOTA, body)
    for path in ("kv", "auth/token", "auth/approle/login"):
        root_twin.post(QUOTA, {"rate": 1, "role": "r", "path": f"{place}/{path}"})
    root_twin.get(QUOTA)
    root_twin.list("sys/quotas/rate-limit")
    twin.get("sys/quotas/config")
    twin.post(QUOTA, {"rate": 1})


def test_a_client_goes_over_the_rate(root_twin, twin, place):
    root_twin.post(QUOTA, {"rate": 2, "interval": "1h", "path": f"{place}/kv"})
    assert [root_twin.get(f"{place}/kv/a").status for _ in range(3)] == [404, 404, 429]
    twin.delete("sys/mounts/kv")
    root_twin.get(QUOTA)


def test_settings(root_twin, place):
    defaults = root_twin.get("sys/quotas/config")["data"]
    root_twin.post("sys/quotas/config", {"enable_rate_limit_response_headers": True})
    root_twin.get("sys/quotas/config")
    root_twin.post(QUOTA, {"rate": 1, "interval": "1h", "path": f"{place}/kv"})
    for _ in range(2):
        root_twin.get(f"{place}/kv/a", varies=["headers.x-ratelimit-reset", "headers.retry-after"])
    root_twin.post("sys/quotas/config", defaults)

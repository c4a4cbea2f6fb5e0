"""Initialising, unsealing, sealing, status and the keyring."""

from rig.server import static_seal

HEALTH = ["own-version", "coffer_version"]
STATUS = [*HEALTH, "commit_date"]
WORDING = ["seal-wording", "errors"]
MISTAKE = ["seal-callers-mistake", "status", "errors"]
WRONG_SHARE = "ab" * 32 + "00"
IN_MEMORY = {"inmem": {}}


def compare_status(twin):
    twin.get("sys/init")
    twin.get("sys/leader")
    twin.get("sys/seal-status", differs=STATUS)
    twin.get("sys/health", differs=HEALTH)
    twin.get("sys/health?uninitcode=250&sealedcode=251&activecode=252&standbycode=253&standbyok", differs=HEALTH)
    twin.call("HEAD", "sys/health")


def offer(twin, share):
    return twin.put("sys/unseal", {"key": share}, differs=STATUS)


def test_shamirs_seal(new_twin):
    twin = new_twin(initialised=False, storage=IN_MEMORY)
    compare_status(twin)
    twin.get("sys/key-status")
    twin.put("sys/unseal", {"key": WRONG_SHARE})
    twin.put("sys/unseal", {"reset": True}, differs=STATUS)
    for shares, threshold in [(0, 0), (1, 0), (-1, 1), (2, 1), (2, 3), (256, 3)]:
        twin.put("sys/init", {"secret_shares": shares, "secret_threshold": threshold})
    twin.put("sys/init", {"secret_shares": 1, "secret_threshold": 1, "recovery_shares": 1, "recovery_threshold": 1})
    twin.put("sys/init", {"secret_shares": "x"}, differs=WORDING)
    twin.put("sys/init", {"secret_shares": 1, "secret_threshold": 1, "pgp_keys": ["a"]}, differs=["pgp", "errors"])

    init = twin.put("sys/init", {"secret_shares": 3, "secret_threshold": 2, "stored_shares": 1}, varies=["keys"])
    twin.put("sys/init", {"secret_shares": 1, "secret_threshold": 1})
    compare_status(twin)
    for body in ({}, {"key": "zz!"}, {"key": "aa"}, {"key": "YWFh"}, {"key": "aa" * 34}):
        twin.put("sys/unseal", body)
    twin.put("sys/unseal", {"key": init["keys"][0], "migrate": True}, differs=["seal-callers-mistake", "status"])
    for wrong in (WRONG_SHARE, "ab" * 32):
        offer(twin, init["keys"][0])
        offer(twin, init["keys_base64"][0])
        twin.put("sys/unseal", {"key": wrong})
    offer(twin, init["keys"][0])
    twin.put("sys/unseal", {"reset": True}, differs=STATUS)
    for share in init["keys"]:
        offer(twin, share)
    twin.put("sys/unseal", {"reset": True})
    compare_status(twin)

    root = twin.with_token(init["root_token"])
    for path in ("sys/rotate", "sys/rotate/keyring"):
        twin.put(path)
        root.put(path)
        root.get("sys/key-status", varies=["encryptions", "data.encryptions"])
    twin.put("sys/seal")
    root.put("sys/seal")
    compare_status(twin)
    root.put("sys/seal", differs=["seal-while-sealed", "status", "errors"])


def test_a_static_seal(new_twin, tmp_path):
    twin = new_twin(initialised=False, storage=IN_MEMORY, seal=static_seal(tmp_path))
    compare_status(twin)
    twin.put("sys/init", {"secret_shares": 1, "secret_threshold": 1})
    for threshold in (1, 3):
        twin.put("sys/init", {"recovery_shares": 2, "recovery_threshold": threshold})
    init = twin.put("sys/init", {"recovery_shares": 2, "recovery_threshold": 2})
    twin.servers[1].await_health(200)
    compare_status(twin)

    twin.with_token(init["root_token"]).put("sys/seal")
    offer(twin, WRONG_SHARE)
    twin.put("sys/unseal", {"key": init["recovery_keys"][0]})
    for share in init["recovery_keys"]:
        offer(twin, share)


def test_other_methods_and_bad_parameters(root_twin):
    for method, path in [("DELETE", "init"), ("PUT", "health"), ("GET", "unseal"), ("PUT", "seal-status")]:
        root_twin.call(method, f"sys/{path}")
    root_twin.put("sys/leader")
    root_twin.get("sys/seal", differs=WORDING)
    root_twin.get("sys/rotate")
    root_twin.put("sys/key-status")
    for query in ("activecode=x", "standbycode=x", "uninitcode=", "standbyok=x"):
        root_twin.get(f"sys/health?{query}", differs=WORDING)


def test_inside_a_namespace(twin):
    twin.get("sys/leader")
    for method, path in [
        ("GET", "init"),
        ("GET", "health"),
        ("PUT", "unseal"),
        ("GET", "key-status"),
        ("PUT", "rotate"),
    ]:
        twin.call(method, f"sys/{path}")
    twin.put("sys/seal", differs=WORDING)

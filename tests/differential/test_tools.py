"""sys/tools and sys/metrics."""

WORDING = ["tools-wording", "errors"]
RANDOM = ["data.random_bytes"]


def test_hash(twin):
    twin.put("sys/tools/hash")
    twin.put("sys/tools/hash", {"input": "YQ==", "algorithm": "sha2-384", "format": "base64"})
    twin.put("sys/tools/hash/sha3-224", {"input": "YQ==\n", "algorithm": "ignored"})
    for body in ({"input": "!"}, {"input": "YQ"}, {"format": "x"}, {"algorithm": ""}, {"algorithm": "sha1"}):
        twin.put("sys/tools/hash", body, differs=WORDING)
    twin.put("sys/tools/hash/md5", differs=WORDING)
    twin.get("sys/tools/hash")
    twin.with_token("").put("sys/tools/hash")


def test_random(twin):
    for suffix in ("", "/4", "/all", "/seal", "/platform/3"):
        twin.put(f"sys/tools/random{suffix}", {"bytes": 8, "format": "hex"}, varies=RANDOM)
    twin.put("sys/tools/random", {"bytes": 131072}, varies=RANDOM)
    for count in (0, -1, 131073):
        twin.put("sys/tools/random", {"bytes": count})
    for suffix in ("/x", "/x/3", "/3/3", "/platform/x"):
        twin.put(f"sys/tools/random{suffix}", differs=WORDING)
    twin.put("sys/tools/random", {"format": "x"}, differs=WORDING)
    twin.put("sys/tools/random/-1", differs=["tools-negative-count", "status", "body"])
    twin.get("sys/tools/random")


def test_metrics(root_twin):
    root_twin.get("sys/metrics", varies=["Timestamp"], differs=["metrics", "Gauges", "Counters", "Samples"])
    root_twin.get("sys/metrics?format=x", differs=["metrics", "headers.content-type", "body"])
    root_twin.with_token("").get("sys/metrics")
    root_twin.put("sys/metrics")

"""Response wrapping."""

import json
import time

from rig.tokens import create_token, race

UNWRAP = "sys/wrapping/unwrap"
INVALID = "wrapping token is not valid or does not exist"


def wrap(client, body, ttl="1m"):
    return client.using({"X-Vault-Wrap-TTL": ttl}).ok("POST", "sys/wrapping/wrap", body)["wrap_info"]["token"]


def test_of_racing_unwrappers_exactly_one_wins(ns):
    token = wrap(ns, {"a": 1})
    assert race(ns.with_token(token), 6, lambda client: client.status("POST", UNWRAP)) == [200] + [400] * 5
    token = wrap(ns, {"a": 1})
    assert race(ns, 6, lambda client: client.status("POST", UNWRAP, {"token": token})) == [200] + [400] * 5


def test_of_racing_readers_of_the_cubbyhole_exactly_one_wins(ns):
    holder = ns.with_token(wrap(ns, {"a": 1}))
    assert race(holder, 4, lambda client: client.status("GET", "cubbyhole/response")) == [200] + [403] * 3


def test_values_come_back_as_they_were_written(ns):
    text = '{"big":123456789012345678901234567890,"tenth":0.1,"nul":"a\\u0000b","none":null}'
    assert f'"data":{text}' in ns.call("POST", UNWRAP, {"token": wrap(ns, text.encode())}).text


def test_the_older_cubbyhole_form_holds_the_whole_reply(ns):
    holder = ns.with_token(wrap(ns, {"a": 1}))
    assert json.loads(holder.read("cubbyhole/response")["response"])["data"] == {"a": 1}
    assert holder.refused(400, "POST", UNWRAP) == INVALID


def test_an_expired_wrapping_token_is_refused(ns):
    token = wrap(ns, {"a": 1}, ttl="200ms")
    time.sleep(0.2)
    assert ns.refused(400, "POST", UNWRAP, {"token": token}) == INVALID


def test_a_caller_who_may_not_unwrap_does_not_spend_the_token(ns):
    token = wrap(ns, {"a": 1})
    create_token(ns, policies=["none"], no_default_policy=True).refused(403, "POST", UNWRAP, {"token": token})
    assert ns.write(UNWRAP, token=token) == {"a": 1}


def test_a_caller_without_credentials_cannot_store_wrapping_tokens(ns):
    anonymous = ns.with_token("").using({"X-Vault-Wrap-TTL": "1m"})
    assert anonymous.ok("POST", "sys/wrapping/lookup", {"token": wrap(ns, {"a": 1})})["wrap_info"] is None


def test_a_policy_can_insist_on_wrapping(ns):
    ns.write("sys/policies/acl/p", policy='path "sys/mounts" { capabilities = ["read"]\n min_wrapping_ttl = "1m" }')
    holder = create_token(ns, policies=["p"])
    holder.refused(403, "GET", "sys/mounts")
    reply = holder.using({"X-Vault-Wrap-TTL": "1m"}).call("GET", "sys/mounts")
    assert "cubbyhole" not in reply.text
    assert "cubbyhole/" in holder.write(UNWRAP, token=reply.json()["wrap_info"]["token"])


def test_a_token_stores_no_wrapping_token_beside_or_above_its_namespace(ns):
    home, beside = ns.new_namespace(), ns.new_namespace()
    caller = create_token(home).using({"X-Vault-Wrap-TTL": "1h"})
    for other in (beside, ns):
        wrapped = caller.inside(other.namespace).ok("GET", "sys/internal/ui/mounts")["wrap_info"]
        assert other.status("LIST", "auth/token/accessors") == 404
        assert wrapped["accessor"] in home.keys("auth/token/accessors")


def test_what_a_locked_namespace_has_wrapped_cannot_be_fetched_through_another(root, ns):
    token = wrap(ns, {"a": "1"})
    key = root.write(f"sys/namespaces/api-lock/lock/{ns.namespace}")["unlock_key"]
    for route in ("lookup", "rewrap", "unwrap"):
        assert "locked" in root.refused(503, "POST", f"sys/wrapping/{route}", {"token": token})
    root.write(f"sys/namespaces/api-lock/unlock/{ns.namespace}", unlock_key=key)
    assert root.write(UNWRAP, token=token) == {"a": "1"}


def test_a_wrapped_refusal_keeps_its_status_and_is_shown_once(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    ns.write("kv/data/a", data={"value": "1"})
    ns.ok("DELETE", "kv/data/a")
    wrapping = ns.using({"X-Vault-Wrap-TTL": "60"})
    alone, within = ({"token": wrapping.ok("GET", "kv/data/a")["wrap_info"]["token"]} for _ in range(2))
    reply = ns.call("POST", "sys/wrapping/unwrap", alone)
    assert (reply.status_code, reply.json()["data"]["metadata"]["version"]) == (404, 1)
    item = {"operation": "update", "path": "sys/wrapping/unwrap", "data": within, "tolerate": "not found"}
    assert ns.write("sys/transaction", requests=[item])["responses"][0]["status"] == 404
    assert [ns.status("POST", "sys/wrapping/unwrap", token) for token in (alone, within)] == [400, 400]

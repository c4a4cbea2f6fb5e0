"""Each way to leave a list or an object empty reads back alike, since clients see `[]` for `null` as a change."""

import pytest

from rig.issuer import ROLE
from rig.twin import await_version_2

POLICIES, RANGES, PAIRS = ["a"], ["10.0.0.0/8"], {"a": "b"}
TOKEN_FIELDS = {"token_policies": POLICIES, "policies": POLICIES, "token_bound_cidrs": RANGES}
# For each path, what a write needs, and its fields with a value that is not empty.
SETTINGS = {
    "identity/group/name": (
        {},
        {"policies": POLICIES, "metadata": PAIRS, "member_entity_ids": [], "member_group_ids": []},
    ),
    "identity/entity/name": ({}, {"policies": POLICIES, "metadata": PAIRS}),
    "auth/token/roles": (
        {},
        dict.fromkeys(("allowed_policies", "disallowed_policies_glob", "allowed_entity_aliases"), POLICIES)
        | {"token_bound_cidrs": RANGES},
    ),
    "auth/approle/role": ({}, TOKEN_FIELDS | {"secret_id_bound_cidrs": RANGES}),
    "auth/jwt/role": (ROLE, TOKEN_FIELDS | {"bound_claims": PAIRS, "claim_mappings": PAIRS, "oidc_scopes": POLICIES}),
    "kv/metadata": ({}, {"custom_metadata": PAIRS}),
    "db/roles": ({"db_name": "pg"}, {"creation_statements": POLICIES, "renew_statements": POLICIES}),
}


@pytest.fixture
def mounted(twin):
    for path, kind in (
        ("auth/jwt", "jwt"),
        ("auth/approle", "approle"),
        ("mounts/kv", "kv-v2"),
        ("mounts/db", "database"),
    ):
        twin.prepare("POST", f"sys/{path}", {"type": kind})
    await_version_2(twin)
    return twin


@pytest.mark.parametrize("folder", SETTINGS)
def test_an_empty_value_replaces_a_full_one_and_reads_back_alike(mounted, folder):
    needed, fields = SETTINGS[folder]
    for field, full in fields.items():
        path = f"{folder}/{field}"
        for empty in ([], "", None) if isinstance(full, list) else ({}, None):
            for value in (empty, full, empty):
                mounted.post(path, needed | {field: value})
                mounted.get(path)


def test_a_group_that_loses_its_last_member(twin):
    member = twin.post("identity/entity", {"name": "a"})["data"]["id"]
    for fields in ({"member_entity_ids": [member]}, {"member_entity_ids": [], "policies": []}, {}):
        twin.post("identity/group/name/g", fields)
        twin.get("identity/group/name/g")


def test_the_lists_and_options_of_a_mount(twin):
    for name, fields in (("absent", {}), ("null", {"options": None}), ("empty", {"options": {}})):
        twin.post(f"sys/mounts/{name}", {"type": "transit"} | fields)
        for keys in (["a"], None, ["a"], [], ""):
            twin.post(f"sys/mounts/{name}/tune", {"audit_non_hmac_request_keys": keys})
            twin.get(f"sys/mounts/{name}")
    twin.post("sys/mounts/kv", {"type": "kv-v2", "options": None})
    twin.get("sys/mounts/kv")


@pytest.mark.parametrize("kind", ["service", "batch"])
def test_the_metadata_and_policies_of_a_token(twin, kind):
    for meta in ({}, None):
        made = twin.post("auth/token/create", {"type": kind, "policies": ["a"], "meta": meta})
        twin.post("auth/token/lookup", {"token": made["auth"]["client_token"]})


def test_listed_differences(twin):
    twin.prepare("POST", "sys/auth/approle", {"type": "approle"})
    for uses in (5, None):
        twin.post("auth/approle/role/a", {"secret_id_num_uses": uses})
    twin.get("auth/approle/role/a", differs=["null-scalar", "data.secret_id_num_uses"])

    twin.post("sys/auth/approle/tune", {"audit_non_hmac_request_keys": [""]})
    twin.get("sys/auth/approle/tune", differs=["empty-item", "*audit_non_hmac_request_keys"])

    for fields in ({"metadata": {}}, {}):
        twin.post("identity/entity/name/a", fields)
    twin.get("identity/entity/name/a", differs=["identity-empty-metadata", "data.metadata"])

    twin.post("cubbyhole/a", b'{"a": 1} {"b": 2}', differs=["one-json-value", "status", "errors"])


@pytest.mark.parametrize("path", ["auth/token/roles/a", "auth/jwt/role/a"])
def test_a_null_list_beside_its_older_name(twin, path):
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    login = {"role_type": "jwt", "user_claim": "sub", "bound_subject": "a"} if "jwt" in path else {}
    twin.prepare("POST", path, login | {"token_bound_cidrs": None, "bound_cidrs": ["10.0.0.0/8"]})
    role = twin.get(path, differs=["null-beside-older-name", "data.*bound_cidrs"])
    assert role["data"]["token_bound_cidrs"] == ["10.0.0.0/8"]

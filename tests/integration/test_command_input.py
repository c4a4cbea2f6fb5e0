"""What `coffer` takes in: variables, the token file, files as people save them, and what it says when a call fails."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from rig.issuer import Issuer, private_key, public_pem
from rig.jwt_mount import JwtMount
from rig.stand_in import StandIn
from rig.tools import Cli
from rig.util import free_port, write_certificate

POLICY = '# Café\npath "a" {\n  capabilities = ["read"]\n}\n'
SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "bare": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def coffer(ns, binary, tmp_path):
    ns.write("sys/mounts/kv", type="kv")
    return Cli(ns, tmp_path, binary)


def run_with_bytes(coffer, *arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([coffer.program, *arguments], env=coffer.environment, timeout=60, check=False, **streams)


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_reads_alike_however_it_was_saved(coffer, ns, tmp_path, save):
    (tmp_path / "token").write_bytes(save(ns.token + "\n"))
    (tmp_path / "ca.pem").write_bytes(save(ns.ca.read_text()))
    (tmp_path / "a.hcl").write_bytes(save(POLICY))
    coffer = coffer.using(BAO_TOKEN="", BAO_TOKEN_PATH=str(tmp_path / "token"), BAO_CACERT=str(tmp_path / "ca.pem"))
    coffer("policy", "write", "a", "a.hcl")
    assert ns.read("sys/policies/acl/a")["policy"].split() == POLICY.split()
    assert run_with_bytes(coffer, "write", "kv/a", "-", input=save('{\n"a": "é"\n}\n')).returncode == 0
    assert ns.read("kv/a") == {"a": "é"}


def test_a_value_keeps_its_bytes(coffer, tmp_path):
    value = "\ufeff é\r\n\0\x1b[0m\t \n\n".encode()
    (tmp_path / "value").write_bytes(value)
    run_with_bytes(coffer, "kv", "put", "kv/a", f"file=@{tmp_path}/value", "input=-", input=value)
    for field in ("file", "input"):
        assert run_with_bytes(coffer, "kv", "get", "kv/a", f"-field={field}").stdout == value


def test_text_after_the_json_object_draws_a_warning_that_does_not_quote_it(coffer, ns):
    done = coffer.run("write", "kv/a", "-", stdin='{"a": "b"}\n  hunter2\n')
    assert (done.returncode, ns.read("kv/a")) == (0, {"a": "b"})
    assert done.stderr == "Warning: standard input goes on after its JSON object. The last 8 bytes are ignored.\n"
    assert coffer.run("write", "kv/a", "-", stdin='{"a": "b"} \r\n\n').stderr == ""


@pytest.mark.parametrize(
    ("path", "kind", "cause"),
    [
        ("secrets", "pki", "pki is not one of Coffer's secrets engines, which are database, generic, kv, transit"),
        ("secrets", "jwt", "jwt is not one of Coffer's secrets engines"),
        ("auth", "userpass", "userpass is not one of Coffer's auth methods, which are approle, jwt, oidc"),
        ("auth", "pass word", "the type is not one of"),
    ],
)
def test_an_unknown_type_of_mount_is_named_with_those_that_exist(coffer, path, kind, cause):
    assert f"plugin not found in the catalog: {cause}" in coffer.refusal(2, path, "enable", "-path=a", kind)


@pytest.mark.parametrize("name", ["bao", "vault", "coffer"])
def test_under_another_name_the_version_of_the_api_comes_first(coffer, ns, tmp_path, name):
    health = ns.inside("").ok("GET", "sys/health")
    (tmp_path / name).symlink_to(Path(coffer.program).resolve())
    for word in ("version", "-version", "--version", "-v"):
        line = Cli(ns, tmp_path, str(tmp_path / name))(word)
        versions = [health["version"], health["coffer_version"]]
        assert re.findall(r"\d+\.\d+\.\d+", line) == (versions[::-1] if name == "coffer" else versions)


@pytest.mark.parametrize(
    ("contents", "arguments", "cause"),
    [
        ("hunter2".encode("utf-16"), ["key=@file"], "key: the value is not UTF-8. Convert text in UTF-16"),
        ('{"a": "hunter2é"}'.encode("cp1252"), ["@file"], "UTF-8"),
        (b'{\n"a": hunter2}', ["@file"], "line 2"),
        (b'["hunter2"]', ["@file"], "file must hold a JSON object"),
        (b"", ["a=1", "hunter2"], "argument 3 must be key=value"),
        (b"", ["a=1", "-fromat=hunter2"], "argument 3 is no option"),
        (b"", ["a=@absent"], "cannot read absent"),
    ],
)
def test_bad_data_is_refused_by_its_cause_and_never_quoted(coffer, ns, tmp_path, contents, arguments, cause):
    (tmp_path / "file").write_bytes(contents)
    message = coffer.refusal(1, "write", "kv/a", *arguments)
    assert cause in message
    assert "hunter2" not in message
    assert ns.status("GET", "kv/a") == 404


def test_what_would_do_more_than_it_says_is_refused(coffer, ns):
    ns.write("kv/a", a="1")
    assert "keeps no versions" in coffer.refusal(1, "kv", "delete", "-versions=2", "kv/a")
    assert "keeps no versions" in coffer.refusal(2, "kv", "put", "-cas=0", "kv/a", "a=2")
    assert "cannot have . or .." in coffer.refusal(2, "policy", "delete", "../../mounts/kv")
    assert "argument 1 is empty" in coffer.refusal(1, "secrets", "disable", "")
    assert "is empty" in coffer.refusal(1, "namespace", "lock", "")
    assert "is empty" in coffer.refusal(1, "token", "lookup", "")
    assert ns.read("kv/a") == {"a": "1"}


def test_options_may_follow_arguments_until_two_dashes(coffer, ns):
    assert coffer("write", "kv/a", "a=1", "-format", "json", "--", "-format=x") == ""
    assert ns.read("kv/a") == {"a": "1", "-format": "x"}


def test_flags_come_before_bao_variables_and_those_before_vault_ones(coffer, ns):
    ns.write("kv/a", a="1")
    nowhere = f"https://127.0.0.1:{free_port()}"
    names = ["ADDR", "TOKEN", "CACERT", "NAMESPACE"]
    older = {f"VAULT_{name}": coffer.environment[f"BAO_{name}"] for name in names}
    older = coffer.using(**older, **{f"BAO_{name}": "" for name in names})
    assert older("read", "-field=a", "kv/a") == "1"
    assert nowhere in older.using(BAO_ADDR=nowhere).refusal(2, "read", "kv/a")
    misled = coffer.using(BAO_ADDR=nowhere, BAO_NAMESPACE="other")
    assert misled("read", f"-address={ns.url}", f"-ns={ns.namespace}", "-field=a", "kv/a") == "1"


def test_a_path_may_start_with_namespaces(coffer, ns):
    child = ns.new_namespace("child")
    child.write("sys/mounts/secret", type="kv-v2")
    coffer("kv", "put", "child/secret/a/b", "a=1")
    assert child.read("secret/data/a/b")["data"] == {"a": "1"}


def test_a_patch_without_that_capability_reads_and_writes(coffer, ns):
    ns.write("sys/mounts/secret", type="kv-v2")
    ns.write("secret/data/a", data={"a": "1", "b": "2"})
    ns.write("sys/policies/acl/p", policy='path "secret/data/*" { capabilities = ["read", "update"] }')
    token = ns.ok("POST", "auth/token/create", {"policies": ["p"]})["auth"]["client_token"]
    coffer.using(BAO_TOKEN=token)("kv", "patch", "-remove-data=a", "secret/a", "c=3")
    assert ns.read("secret/data/a")["data"] == {"b": "2", "c": "3"}


def test_a_login_by_jwt_is_kept_for_later_commands(coffer, ns, tmp_path):
    JwtMount(ns, jwt_validation_pubkeys=[public_pem(private_key())])
    with Issuer() as issuer:
        (tmp_path / "job.jwt").write_bytes(SAVED_AS["utf-16"](issuer.sign() + "\n"))
    stranger = coffer.using(BAO_TOKEN="")
    token = stranger.json("login", "-method=jwt", "role=r", "jwt=@job.jwt")["auth"]["client_token"]
    assert (tmp_path / ".vault-token").stat().st_mode & 0o777 == 0o600
    assert stranger("token", "lookup", "-field=id") == token
    assert "-path and -namespace" in stranger.refusal(2, "login", "-method=jwt", "-path=other", "role=r", "jwt=x")
    assert (tmp_path / ".vault-token").read_text() == token


def test_a_login_by_approle_and_an_unwrapping_need_no_token(coffer, ns, tmp_path):
    ns.write("sys/auth/machines", type="approle")
    ns.write("auth/machines/role/r", role_id="id")
    wrapping = coffer("write", "-f", "-wrap-ttl=1m", "-field=wrapping_token", "auth/machines/role/r/secret-id")
    stranger = coffer.using(BAO_TOKEN="")
    secret = stranger("unwrap", "-field=secret_id", "-", stdin=wrapping)
    login = ["login", "-method=approle", "-path=machines", "-token-only", "role_id=id", "secret_id=-"]
    token = stranger(*login, stdin=secret + "\n")
    assert ns.with_token(token).read("auth/token/lookup-self")["meta"] == {"role_name": "r"}
    assert not (tmp_path / ".vault-token").exists()


def test_a_lookup_shows_the_rules_for_a_path(coffer, ns):
    rules = 'path "kv/*" { capabilities = ["read", "list"] }\npath "kv/a" { capabilities = ["deny"] }'
    ns.write("sys/policies/acl/team/p", policy=rules)
    rows = [line.split() for line in coffer("policy", "lookup", "-prefix=team", "kv/a").splitlines()]
    assert rows[0] == ["Policy", "Namespace", "Rule", "Capabilities", "Effect"]
    assert sorted(rows[2:]) == [
        ["team/p", f"{ns.namespace}/", "kv/*", "list,read", "hidden"],
        ["team/p", f"{ns.namespace}/", "kv/a", "deny", "decides"],
    ]


def test_a_refusal_says_what_to_do_next(coffer, ns, tmp_path):
    stranger, _ = write_certificate(tmp_path)
    for variables, advice in [
        ({"BAO_CACERT": str(stranger)}, "-ca-cert or BAO_CACERT"),
        ({"BAO_ADDR": f"https://127.0.0.1:{free_port()}"}, "Start one, or give its address"),
        ({"BAO_ADDR": ns.url.replace("https", "http")}, "must start with https://"),
        ({"BAO_TOKEN": ""}, 'No token was sent. Run "coffer login"'),
        ({"BAO_TOKEN": "expired"}, "coffer token lookup"),
        ({"BAO_NAMESPACE": "absent"}, "coffer namespace list"),
        ({}, "coffer secrets list"),
    ]:
        message = coffer.using(**variables).refusal(2, "read", "absent/a", "token=hunter2")
        assert advice in message
        assert "hunter2" not in message


def test_a_server_that_is_sealed_or_wants_other_tls_says_so(new_server, binary, tmp_path):
    certificate, key = write_certificate(tmp_path)
    server = new_server()
    port = server.add_listener()
    files = {name: server.listener[name] for name in ("tls_cert_file", "tls_key_file")}
    demand = {"tls_disable": False, "tls_require_and_verify_client_cert": True, "tls_client_ca_file": str(certificate)}
    mutual = f"-address=https://127.0.0.1:{server.add_listener(**files, **demand)}"
    coffer = Cli(server.start().client(), tmp_path, binary)
    assert "coffer operator unseal" in coffer.refusal(2, "read", "sys/mounts")
    assert "must start with http://" in coffer.refusal(1, "status", f"-address=https://127.0.0.1:{port}")
    assert "-client-cert" in coffer.refusal(1, "status", mutual)
    assert "Sealed" in coffer.run("status", mutual, f"-client-cert={certificate}", f"-client-key={key}").stdout
    assert "-tls-server-name" in coffer.refusal(1, "status", "-tls-server-name=other")


def test_a_reply_that_is_not_json_can_be_read_raw(coffer):
    with StandIn() as other:
        other.forced = (200, "# plain")
        coffer = coffer.using(BAO_ADDR=other.url)
        assert "-format=raw" in coffer.refusal(2, "read", "a")
        assert coffer("read", "-format=raw", "a", "b=1 2", "b=&") == "# plain"
        assert other.calls[-1].path == "/v1/a?b=1%202&b=%26"


def test_a_write_is_not_sent_again_when_its_kept_connection_breaks(coffer):
    class Keeping(StandIn):
        keeps_connections = True

    with Keeping() as other:
        other.hiccups = [(200, {"data": {"path": "kv/", "options": {"version": "2"}}}), None]
        coffer.using(BAO_ADDR=other.url).refusal(2, "kv", "put", "kv/a", "b=1")
    assert [call.method == "GET" for call in other.calls] == [True, False]


def test_output_that_cannot_be_written_is_a_failure(coffer):
    with open("/dev/full", "wb") as full:
        done = run_with_bytes(coffer, "token", "create", stdout=full)
    assert done.returncode == 1
    assert os.strerror(28) in done.stderr.decode()


def test_json_keeps_every_value(coffer, ns):
    text = '{"big": 123456789012345678901234567890, "exact": 0.10, "text": "\\u001b\\u009b\\u202e\\ud83d\\ude00"}'
    coffer("write", "kv/a", "-", stdin=text)
    printed = coffer("read", "-format=json", "kv/a")
    assert json.loads(printed, parse_float=str)["data"] == json.loads(text, parse_float=str)
    assert ns.read("kv/a") == json.loads(text)

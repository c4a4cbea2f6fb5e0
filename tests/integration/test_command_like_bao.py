"""The same lines, given to `coffer` and to `bao`: exit status and standard output must agree.

Each has a namespace of its own on one server, or a server of its own where a line changes a whole server."""

import json
import re
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.server import BAO, static_seal
from rig.tools import Cli

# Each keeps its length, and so the columns their widths.
MADE_UP = re.compile(
    r"(?<![\w/+])([A-Za-z0-9+/]{43}[\w+/=]|[A-Za-z0-9]{24,26})(?![\w/+])|s\.\w{24}(\.\w+)?"  # shares, accessors, tokens
    r"|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\b[0-9a-f]{32,}\b|(?<=[_-])[0-9a-f]{8,12}\b"  # ids
    r"|\b1\d{9}\b|\d\d \w{3} \d\d \d\d:\d\d"  # times
)
TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[\d.]+(Z| \+0000 UTC)")
DOCUMENT = {
    "numbers": [1.5, 12345678901234567890],
    "object": {"z": 1, "a": [True, "x y", None]},
    "empty": "",
    "null": None,
    "lines": "one\ntwo",
    "spaced": "  <é>& ",
    "日本": "wide",
    "ttl": 3600,
    "grace_period": 90,
    "duration": 7200,
    "lease_max": 60,
    "text_ttl": "60",
}


def masked(output):
    output = MADE_UP.sub(lambda found: "#" * len(found[0]), TIME.sub("TIME", output))
    return json.loads(output) if output.startswith(("{", '"', "[\n")) else output


class Pair:
    def __init__(self, ours, theirs):
        self.both = [ours, theirs]
        self.variables = [{}, {}]
        self.outputs = []

    def write(self, name, text):
        for cli in self.both:
            (cli.home / name).write_text(text)

    def keep(self, name, pattern):
        """From now on, {name} stands for what each has just printed in the pattern's group."""
        for variables, output in zip(self.variables, self.outputs, strict=True):
            variables[name] = re.search(pattern, output)[1]

    def __call__(self, line, status=0, stdin="", lines=None):
        """`lines` picks those to compare, where the rest is prose."""

        def run(cli, variables):
            return cli.run(*shlex.split(line.format(**variables)), stdin=stdin)

        with ThreadPoolExecutor() as pool:
            ours, theirs = pool.map(run, self.both, self.variables)
        assert (ours.returncode, theirs.returncode) == (status, status), f"{line}: {ours.stderr}\n{theirs.stderr}"
        assert status == 0 or bool(ours.stderr) == bool(theirs.stderr), line
        self.outputs = [ours.stdout, theirs.stdout]
        picked = ["".join(re.findall(rf"(?m)^(?:{lines}).*\n", text)) if lines else text for text in self.outputs]
        assert picked[1] or not lines
        assert masked(re.sub(r'(?m)^(Coffer  | *"coffer_version").*\n', "", picked[0])) == masked(picked[1]), line


@pytest.fixture
def pair_of(binary, tmp_path_factory):
    def make(new_client):
        return Pair(*(Cli(new_client(), tmp_path_factory.mktemp("home"), program) for program in (binary, BAO)))

    return make


@pytest.fixture
def both(pair_of, root):
    return pair_of(root.new_namespace)


def test_any_path(both):
    both.write("document.json", json.dumps(DOCUMENT))
    both.write("value", "from a file\n")
    both("secrets enable kv")
    both("write kv/document @document.json")
    both("read /kv/document/")
    both("read -format=json kv/document")
    both("read -field=object kv/document")
    both("read -field=object -format=json kv/document")
    both("read -field=null kv/document", 1)
    both(r"write -format=json 'kv/d/a b?' a=1 a=2 file=@value input=- at='\@x' equals=a=b none=", stdin="piped\n")
    both("read -field=data 'kv/d/a b?'")
    both("write kv/a", 1)
    both("write kv/a a=- b=-", 1)
    both("list kv")
    both("list -format=json -after=d/ -limit=1 kv")
    both("scan kv")
    both("list -format=json kv/none", 2)
    both("read -wrap-ttl=1m kv/document")
    both.keep("wrapping", r"wrapping_token: +(\S+)")
    both("unwrap -field=lines {wrapping}")
    both("delete kv/document")
    both("read kv/document", 2)
    both("read -format=xml kv/document", 1)
    both("read -format=json sys/leader")


def test_only_the_first_json_value_counts(both):
    both("secrets enable kv")
    both("secrets enable -path=versioned kv-v2")
    for number, rest in enumerate(("\n  EOF\n", ' {"b": 2}', "}", ",\r\n")):
        text = f'{{"a": {number}}}{rest}'
        both.write("document.json", text)
        both("write kv/a -", stdin=text)
        both("write kv/b @document.json")
        both("kv put -field=version versioned/a -", stdin=text)
        for path in ("kv/a", "kv/b", "versioned/a"):
            both(f"kv get -field=data -format=json {path}")
            assert json.loads(both.outputs[0]) == {"a": number}
    both("write kv/a - c=1", stdin="null")
    both("write kv/a -", 1, stdin='EOF {"a": 1}')


def test_a_refusal_is_printed_as_it_came(root, binary, tmp_path):
    weak = root.with_token(root.ok("POST", "auth/token/create", {"policies": ["none"]})["auth"]["client_token"])
    ours, theirs = (Cli(weak, tmp_path, program).refusal(2, "read", "sys/mounts") for program in (binary, BAO))
    assert theirs[theirs.index("URL: ") :].endswith("* 1 error occurred:\n\t* permission denied\n\n\n")
    assert theirs[theirs.index("URL: ") :] in ours


def test_secrets_with_versions(both):
    both("secrets enable -path=team/kv -version=2 -description=Shared -default-lease-ttl=1h kv")
    both("kv put team/kv/a one=1 a_rather_long_key=2")
    both("kv put -mount=team/kv -cas=1 -field=version a -", stdin='{"two": {"x": 1}, "ttl": 60}')
    both("kv put -cas=1 team/kv/a one=1", 2)
    both("kv get team/kv/a")
    both("kv get -format=json -version=1 -mount=team/kv a")
    both("kv get -field=none team/kv/a", 1)
    both("kv patch -remove-data=ttl team/kv/a three=3")
    both("kv patch -method=rw -format=json team/kv/a four=4")
    both("kv get -field=data -format=json team/kv/a")
    both("kv delete team/kv/a")
    both("kv get team/kv/a")
    both("kv get -field=one team/kv/a", 2)
    both("kv rollback -version=1 team/kv/a")
    both("kv delete -versions=1,2 team/kv/a")
    both("kv rollback -version=1 team/kv/a", 2)
    both("kv undelete -versions=1 team/kv/a")
    both("kv destroy -versions=2 -versions=3 team/kv/a")
    both("kv metadata put -max-versions=7 -delete-version-after=90m -custom-metadata=a=1 team/kv/a")
    both("kv metadata patch -cas-required -custom-metadata=b=2 -remove-custom-metadata=a team/kv/a")
    both("kv metadata get team/kv/a")
    both("kv list -mount=team/kv")
    both("kv metadata delete team/kv/a")
    both("kv get team/kv/a", 2)


def test_secrets_without_versions(both):
    both("secrets enable -path=old kv")
    both("kv put old/a one=1")
    both("kv get old/a")
    both("kv rollback -version=1 old/a", 2)
    both("kv undelete -versions=1 old/a", 1)
    both("kv delete old/a")
    both("kv list old", 2)
    both("kv enable-versioning old")
    both("kv", 1)


def test_mounts_and_policies(both):
    both("secrets enable -max-lease-ttl=2h -options=version=1 -seal-wrap -audit-non-hmac-request-keys=a kv")
    both("secrets tune -description=Tuned -default-lease-ttl=1h kv")
    both("secrets list -detailed")
    both("secrets enable -plugin-name=transit -plugin-version= plugin")
    both("secrets list -format=json")
    for ttl in ("system", "-1"):
        both("secrets tune -default-lease-ttl=1h -max-lease-ttl=2h kv")
        both(f"secrets tune -default-lease-ttl={ttl} -max-lease-ttl={ttl} kv")
        both("read -field=max_lease_ttl sys/mounts/kv/tune")
        assert both.outputs[0] == str(768 * 3600)
    both("secrets tune -max-lease-ttl=sometimes kv", 1)
    both("secrets disable kv/")
    both("auth enable -path=machines -token-type=batch approle")
    both("auth tune -max-lease-ttl=1h machines")
    both("auth tune -default-lease-ttl=system -user-lockout-disable=true machines")
    both("read sys/auth/machines/tune")
    both("auth list -detailed")
    both("auth disable machines")
    both("auth list")
    both("policy write Mine -", stdin='path "a" {\n  capabilities = ["read"]\n}\n\n')
    both("policy read mine")
    both("policy list")
    both("policy write other absent.hcl", 2)
    both("policy delete mine")
    both("policy read -format=json mine", 2)


def test_tokens(both):
    both("token create -policy=default -policy=other -ttl=1h -metadata=a=b -orphan -display-name=x")
    both.keep("token", r"token +(\S+)")
    both.keep("accessor", r"token_accessor +(\S+)")
    both("token lookup -accessor {accessor}", lines="(?!ttl)")
    both("token renew -increment=2h -format=json {token}")
    both("token capabilities {token} cubbyhole/a")
    both("login {token}", lines="token(?!_duration)|identity_|policies")
    assert [(cli.home / ".vault-token").read_text() for cli in both.both] == [each["token"] for each in both.variables]
    both("token revoke {token}")
    both("login -token-only {token}", 2)
    both("login -method=telepathy", 1)


def test_namespaces(both):
    both("namespace list", 2)
    both("namespace create -custom-metadata=a=1 child")
    both("namespace patch -custom-metadata=b=2 -remove-custom-metadata=a -format=json child")
    both("namespace lookup child")
    both("namespace list -detailed")
    both("namespace lock child", lines="Unlock Key")
    both.keep("key", r"Unlock Key: (\S+)")
    both("namespace unlock -unlock-key={key} child")
    both("namespace delete child")
    both("namespace lookup other", 2)
    both("namespace create -key-shares=1 -key-threshold=1 own", lines=r"Unseal Key|\w+  ")
    both.keep("share", r"Unseal Key 1: (\S+)")
    both("namespace seal-status -format=json own")
    both("namespace unseal own {share}")
    both("namespace seal own")
    both("namespace delete-sealed own")


def test_the_life_of_a_server(pair_of, new_server):
    both = pair_of(lambda: new_server().start().client())
    both("status", 2)
    both("operator init -status", 2)
    both("operator init -key-shares=3 -key-threshold=2", lines="Unseal Key|Initial Root Token")
    both.keep("first", r"Unseal Key 1: (\S+)")
    both.keep("second", r"Unseal Key 2: (\S+)")
    for cli, output in zip(both.both, both.outputs, strict=True):
        cli.environment["BAO_TOKEN"] = re.search(r"Root Token: (\S+)", output)[1]
    assert all("terminal" in cli.refusal(1, "operator", "unseal") for cli in both.both)
    both("operator unseal {first}")
    both("operator unseal -format=json {second}")
    both("operator rotate", lines="Success|Key Term|Install Time")
    both("operator generate-root -init")
    both.keep("nonce", r"Nonce +(\S+)")
    both.keep("otp", r"OTP +(\S+)")
    both("operator generate-root {first}", 1)
    both("operator generate-root -nonce={nonce} -format=json -", stdin="wrong", status=2)
    both("operator generate-root -nonce={nonce} -format=json {first}")
    both("operator generate-root -nonce={nonce} {second}", lines="(?!Encoded)")
    both.keep("encoded", r"Encoded Token +(\S+)")
    both("operator generate-root -decode={encoded} -otp={otp}")
    for cli, output in zip(both.both, both.outputs, strict=True):
        cli.environment["BAO_TOKEN"] = output
    both("operator rotate-keys -init -key-shares=1 -key-threshold=1 -verify", lines=r"\w")
    both.keep("nonce", r"Nonce +(\S+)")
    both("operator rotate-keys -nonce={nonce} -format=json {first}")
    both("operator rotate-keys -nonce={nonce} {second}", lines="Key 1")
    both.keep("first", r"Key 1: (\S+)")
    both("operator rotate-keys -verify -status")
    both.keep("nonce", r"Nonce +(\S+)")
    for cli, variables in zip(both.both, both.variables, strict=True):
        assert "complete" in cli("operator", "rotate-keys", "-verify", "-nonce", variables["nonce"], variables["first"])
    both("operator seal")
    both("operator seal", 2)
    both("operator unseal {first}")


def test_a_server_that_unseals_by_itself(pair_of, new_server, tmp_path):
    seal = static_seal(tmp_path)
    both = pair_of(lambda: new_server(seal=seal).start().client())
    both("operator init -format=json -recovery-shares=1 -recovery-threshold=1")
    both.keep("share", r'keys_b64": \[\s+"(.+)"')
    for cli, output in zip(both.both, both.outputs, strict=True):
        cli.environment["BAO_TOKEN"] = json.loads(output)["root_token"]
    both("operator rotate-keys -target=recovery -init -format=json")
    both.keep("nonce", r'"nonce": "(.+)"')
    both("operator rotate-keys -target=recovery -nonce={nonce} {share}", lines="Key 1")


def test_the_nodes_of_a_cluster(pair_of, cluster):
    leader, standby = cluster.leader(), cluster.standby()
    pair_of(leader.root)("status")
    pair_of(standby.root)("status")
    ours = pair_of(leader.root).both[0]
    assert ours("operator", "step-down") == f"Success! Stepped down: {leader.url}\n"
    standby.await_health(200)
    standby.root().write("sys/seal")
    pair_of(standby.root)("status -format=json", 2)

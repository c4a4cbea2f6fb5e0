"""The differential scenarios fill an OpenBao, which is then taken over. Coffer, and an OpenBao on a copy of the store,
must answer alike every read that the scenarios sent."""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import pytest

from rig import recorder
from rig.compare import UUID, Counterparts, covers, leaves
from rig.compatibility import PAGE
from rig.issuer import Issuer
from rig.takeover import OpenBaoOnPostgres

pytestmark = pytest.mark.timeout(900)

LEFT_OUT = [
    # They take long, for their keys or their many cases.
    "cel_language.*",
    "external_keys.test_transit_signs_with_an_external_key",
    "jwt.test_signatures",
    "policies.test_generated_policies_choose_the_same_rules",
    "transit.test_importing",
    # One needs Shamir's seal, and the other makes the server step down.
    "recovery.test_generating_a_root_token",
    "requests.test_consistency_headers_and_a_cluster_of_one",
]

# What OpenBao stored for a scenario and Coffer would have refused. A namespace is named after its scenario.
NOT_CARRIED = [
    "database-connections/db/config/refused",
    "database-roles/db/roles/key",
    "external_keys-transit_encrypts_with_an_external_key/transit/keys/x",
    "identity-merge/identity/entity/id/*",
    "jwt-login_and_renewal/auth/jwt/role/browser",
    "jwt-oidc_in_a_browser/auth/jwt/config/provider_config",
    "jwt-roles/auth/jwt/role/mixed",
    "policies-slashes_around_a_name/sys/policies/acl//teams/x",
    "policies-the_language/sys/policies/acl/a",
    "workflows-texts_that_are_refused/sys/workflows/manage/a",
]


class Listed(NamedTuple):
    """A difference that no scenario declares for these reads, and words of the manual that list it."""

    scenario: str
    path: str
    members: list[str]
    words: str


LISTED = [
    Listed("*", "identity/group/*", ["data.modify_index"], "`modify_index`"),
    Listed("keyring.*", "*sys/mounts", ["*.passthrough_request_headers"], "show their `passthrough_request_headers`"),
    Listed("keyring.*", "t/*sys/mounts", ["cubbyhole/", "identity/", "sys/"], "repeats `data` at the top"),
    Listed("keyring.*", "sys/key-status", ["*term", "*install_time"], "`sys/key-status` starts again"),
    Listed("kv.test_lists", "kv/detailed-metadata*", ["data.key_info.d/"], "`kv-folder-details`"),
    Listed("mounts.test_the_mounts_*", "sys/mounts/auth/token/tune", ["*default_lease_ttl"], "`token-mount-tuning`"),
    Listed("mounts.test_tuning", "sys/mounts/m/tune", ["*default_lease_ttl"], "`mount-negative-ttl`"),
    Listed("seal.*", "sys/leader", ["leader_address", "leader_cluster_address"], "`_address`"),
    Listed("seal.*", "sys/leader", ["non_voter"], "`sys/leader` has `non_voter`"),
    Listed("transit.test_soft_deletion", "t/backup/a", ["data.backup"], "`backup`"),
]
# Both servers have the same store, so only these reads have anything that is a matter of chance.
MAKES_SOMETHING_UP = re.compile(r"/creds/|/backup/|/byok-export/|sys/key-status|sys/metrics")
# Their keys are made up, or OpenBao has no order for them: `made-up` and `namespace-paging` in docs/compatibility.md.
UNORDERED = re.compile(r"auth/token/accessors|sys/leases/lookup|identity/|sys/(internal/ui/)?namespaces|sys/quotas/")


def scenarios():
    for file in sorted((Path(__file__).parents[1] / "differential").glob("test_*.py")):
        module = recorder.load(file)
        for function in [value for name, value in vars(module).items() if name.startswith("test_")]:
            name, needs = f"{file.stem.removeprefix('test_')}.{function.__name__}", recorder.needs(module, function)
            is_left_out = "new_twin" in needs or any(fnmatchcase(name, pattern) for pattern in LEFT_OUT)
            if needs & {"twin", "root_twin"} and not is_left_out:
                yield name, module, function, needs


@pytest.fixture(scope="module")
def filled(binary, postgres, gitlab, openbao, tmp_path_factory):
    """An OpenBao that has been stopped, and what was sent to it."""
    with OpenBaoOnPostgres(binary, postgres, tmp_path_factory.mktemp("reads")) as site, Issuer() as issuer:
        recording = recorder.Recording()
        root = recorder.Recorder(site.bao, recording, site.bao.root())
        shared = {"root_twin": root, "gitlab": gitlab, "postgres": postgres, "openbao": openbao, "issuer": issuer}
        for recording.scenario, module, function, needs in scenarios():
            for number, case in enumerate(recorder.cases(function)):
                name = recording.scenario.replace(".test_", "-") + (f"-{number}" if number else "")
                own = {"twin": root.new_namespace(name)} if "twin" in needs else {}
                recorder.run(module, function, shared | own | case)
        site.bao.stop()
        yield site, recording


@pytest.fixture(scope="module")
def taken_over(filled):
    """A copy that has been taken over, what the command printed, and the paths that it had to skip."""
    site, recording = filled
    shares = "".join(f"{share}\n" for of_one_seal in recording.shares.values() for share in of_one_seal)
    with site.copy() as ours:
        problems = ours.takeover("-check", stdin=shares, status=1).partition("Cannot be carried:\n")[2]
        skipped = re.findall(r"^  (.+?): ", problems, re.MULTILINE)
        yield ours, ours.takeover(*(f"-skip={path}" for path in skipped), stdin=shares), skipped


def unseal_namespaces(root, recording):
    for path, shares in recording.shares.items():
        parent, _, name = path.rpartition("/")
        assert any(not root.inside(parent).write(f"sys/namespaces/{name}/unseal", key=it)["sealed"] for it in shares)


@pytest.fixture(scope="module")
def answers(filled, taken_over):
    """For each read, Coffer's answer and OpenBao's."""
    site, recording = filled
    with site.copy() as theirs:
        coffer, bao = taken_over[0].coffer(), theirs.serve(theirs.bao)
        for root in coffer.root(), bao:
            unseal_namespaces(root, recording)
            root.ok("DELETE", "workflows-managing/sys/workflows/manage/c/d")  # OpenBao cannot list a folder of them
        for path in taken_over[2]:
            if coffer.root().status("GET", path) == 404:
                bao.call("DELETE", path)  # if it cannot be deleted, any read of it shows a difference
        clients = coffer.client(), theirs.bao.client()
        return {read: [read.send(client) for client in clients] for read in recording.reads}


def has_batch_token(read):
    return dict(read.headers).get("X-Vault-Token", "").startswith("b.")


def in_order(read, value, name=""):
    """With its lists of ids sorted, and its keys if they have no order."""
    if isinstance(value, dict):
        return {member: in_order(read, item, member) for member, item in value.items()}
    if not isinstance(value, list):
        return value
    are_ids = all(isinstance(item, str) and UUID.match(item) for item in value)
    return sorted(value) if are_ids or (name == "keys" and UNORDERED.match(read.path)) else value


def differences(read, declared, ours, theirs):
    """Those that the scenario does not declare."""
    known = Counterparts()
    # What is stored, such as an id or an accessor, must be the very same, and not merely correspond.
    known.sent = {value for _, value, _ in leaves(theirs.get("data"), theirs.get("data")) if isinstance(value, str)}
    ours, theirs = (in_order(read, answer) for answer in (ours, theirs))
    found = known.compare(ours, theirs, list(declared.varies) if MAKES_SOMETHING_UP.search(read.path) else [])
    found.pop("headers.x-vault-index", None)  # `index-after-writes`
    return {member: pair for member, pair in found.items() if not any(covers(it, member) for it in declared.differs)}


def test_only_what_coffer_would_have_refused_is_not_carried(taken_over):
    _, output, skipped = taken_over
    assert sorted(re.sub(r"/id/.*", "/id/*", path) for path in skipped) == NOT_CARRIED
    assert "Negative lifetimes of mounts are left behind" in output


def test_every_read_is_answered_alike(filled, answers):
    faults, used = [], set()
    for read, (ours, theirs) in answers.items():
        declared = filled[1].reads[read]
        if has_batch_token(read):
            continue
        for member, (one, other) in differences(read, declared, ours, theirs).items():
            excuses = {
                listed.words
                for listed in LISTED
                if fnmatchcase(declared.scenario, listed.scenario)
                and fnmatchcase(read.path, listed.path)
                and any(covers(pattern, member) for pattern in listed.members)
            }
            used |= excuses
            if not excuses:
                where = f"{declared.scenario}: {read.method} {read.path}: {member}"
                faults.append(f"{where}: Coffer {one!r:.200}, OpenBao {other!r:.200}")
    assert not faults, "\n".join(faults)
    assert used == {listed.words for listed in LISTED}


def test_batch_tokens_have_ended(answers):
    assert {ours["status"] for read, (ours, _) in answers.items() if has_batch_token(read)} == {403}


def test_most_reads_find_something(answers):
    found = [read for read, (ours, theirs) in answers.items() if ours["status"] == theirs["status"] == 200]
    assert len(answers) >= 650 and len(found) >= 330
    assert {read.method for read in found} == set(recorder.READS)


@pytest.mark.parametrize("words", [listed.words for listed in LISTED])
def test_the_manual_lists_each_difference(words):
    assert words in " ".join((PAGE.read_text() + PAGE.with_name("moving-from-openbao.md").read_text()).split())

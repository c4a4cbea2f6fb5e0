"""`-from-snapshot` and `-from-files`, and the versions that a store may be of."""

import gzip
import io
import tarfile

import pytest

from rig.bao_stores import BAO_2_6, on_files, on_raft, save_snapshot, serve_in_place_of, take_over_into
from rig.seals import unnamed
from rig.server import BAO, Server
from rig.takeover import OpenBaoOnPostgres
from rig.transit import b64
from takeover.contents import database, kv, transit


def fill(bao: Server) -> list:
    """Returns each module with a namespace and its state there."""
    root = bao.initialise()
    child = root.new_namespace("child")
    root.write("sys/rotate")  # so that the rows are of two terms
    filled = [(module, client.namespace, module.fill(client)) for module, client in ((kv, root), (transit, child))]
    return [*filled, (kv, "child", kv.fill(child)), (database, "", database.fill(root))]


def read_all(server: Server, filled: list) -> list:
    return [module.read(server.root().inside(namespace), state) for module, namespace, state in filled]


@pytest.fixture(scope="module")
def raft(tmp_path_factory):
    with on_raft(Server(BAO, tmp_path_factory.mktemp("raft"), seal=[unnamed("key")])) as bao:
        bao.filled = fill(bao)
        bao.answers = read_all(bao, bao.filled)
        bao.snapshot = save_snapshot(bao)
    return bao


def test_a_raft_snapshot_is_carried_whole(raft, new_server):
    coffer = new_server(seal=[unnamed("key")])
    assert "2.7.2" in take_over_into(coffer, f"-from-snapshot={raft.snapshot}")
    assert read_all(serve_in_place_of(coffer, raft), raft.filled) == raft.answers


def repacked(snapshot: bytes, change, **options) -> bytes:
    """`change` is given each member's name and bytes, and returns its new bytes, or None to leave it out."""
    result = io.BytesIO()
    with (
        tarfile.open(fileobj=io.BytesIO(snapshot)) as old,
        tarfile.open(fileobj=result, mode="w:gz", compresslevel=1, **options) as new,
    ):
        for member in old:
            if (content := change(member.name, old.extractfile(member).read())) is not None:
                member.size = len(content)
                member.pax_headers = {"size": str(member.size)}
                new.addfile(member, io.BytesIO(content))
    return result.getvalue()


def with_member(name: str, change):
    return lambda snapshot: repacked(snapshot, lambda member, content: change(content) if member == name else content)


DAMAGE = {
    "it is cut short": lambda snapshot: snapshot[: len(snapshot) // 2],
    "it is not a gzip file": gzip.decompress,
    "it is not a tar archive": lambda _: gzip.compress(b"text " * 200),
    "it has no state.bin": with_member("state.bin", lambda _: None),
    "state.bin does not have the sum": with_member("state.bin", lambda it: it[:-1] + bytes([it[-1] ^ 1])),
    "meta.json does not have the sum": with_member("meta.json", lambda it: it + b" "),
    "that SHA256SUMS lists": with_member("SHA256SUMS", lambda _: None),
    "a row goes past the end": with_member("state.bin", lambda it: it[:-1]),
    "not in order": with_member("state.bin", lambda it: it + it),
    "a row's length is damaged": with_member("state.bin", lambda _: b"\xff" * 20),
}


def test_a_damaged_snapshot_is_refused_with_its_cause_and_a_sound_one_is_then_taken(raft, new_server, tmp_path):
    coffer = new_server(seal=[unnamed("key")])
    path = tmp_path / "other.snap"
    assert "No such file" in take_over_into(coffer, f"-from-snapshot={path}", status=1)
    for cause, damage in DAMAGE.items():
        path.write_bytes(damage(raft.snapshot.read_bytes()))
        output = take_over_into(coffer, f"-from-snapshot={path}", status=1)
        assert cause in output
        assert str(path) in output
    # Each member's size is now in a PAX header, as that of one of 8 GiB would be.
    path.write_bytes(repacked(raft.snapshot.read_bytes(), lambda _, content: content))
    assert "Nothing stands in the way" in take_over_into(coffer, f"-from-snapshot={path}", "-check")
    coffer.environment["TMPDIR"] = str(tmp_path / "absent")
    assert "set TMPDIR" in take_over_into(coffer, f"-from-snapshot={path}", status=1)


def test_the_files_of_openbao_2_6_are_carried_whole_with_their_shares(new_server):
    bao = on_files(new_server(BAO_2_6)).start()
    filled = fill(bao)
    answers = read_all(bao, filled)
    bao.stop()
    (bao.folder / "files" / "core" / "_audit.temp").write_text('{"Value":"AAAA')

    coffer = new_server()
    output = take_over_into(coffer, f"-from-files={bao.folder / 'files'}", stdin="\n".join(bao.shares[2:]))
    assert "2.6.1" in output
    assert read_all(serve_in_place_of(coffer, bao), filled) == answers


def test_openbao_2_6_on_postgresql_goes_there_and_back(binary, postgres, tmp_path):
    site = OpenBaoOnPostgres(binary, postgres, tmp_path)
    site.database = postgres.new_database()
    with site:
        bao = site.server(BAO_2_6).start()
        try:
            filled = fill(bao)
            answers = read_all(bao, filled)
            site.root_token = bao.root_token
            site.takeover()
        finally:
            bao.kill()
        coffer = site.coffer()
        assert read_all(coffer, filled) == answers
        for module, namespace, state in filled:
            module.change(coffer.root().inside(namespace), state)
        answers = read_all(coffer, filled)
        coffer.root().write("sys/external-keys/configs/kms", plugin="transit", verify=False)
        coffer.stop()
        assert "configs/kms: OpenBao 2.6.1 has no external keys" in site.takeover("-undo", status=1)
        site.takeover("-undo", "-skip=sys/external-keys")
        site.serve(bao)
        assert read_all(bao, filled) == answers


def test_a_folder_that_is_no_store_or_has_a_damaged_file_is_refused(files, new_server):
    coffer = new_server(seal=[unnamed("key")])
    assert "-from-snapshot" in take_over_into(coffer, f"-from-files={files.folder / 'core'}", status=1)
    files.path("sys/policy/default").write_text('{"Value": "not base64"}')
    assert "sys/policy/_default is damaged" in take_over_into(coffer, f"-from-files={files.folder}", status=1)


def test_another_version_is_refused_by_name(files, new_server):
    coffer = new_server(seal=[unnamed("key")])
    files.path("core/versions/2.6.1").unlink()
    for version, product in ("1.15.6", "Vault"), ("2.2.0", "OpenBao"), ("2.8.0", "OpenBao"):
        files.write_json(f"core/versions/{version}", {"Version": version})
        assert f"{product} {version}" in take_over_into(coffer, f"-from-files={files.folder}", status=1)


def test_rows_as_vault_writes_them_are_understood(files, new_server):
    """No Vault can be had, so these are OpenBao's rows, changed to what Vault's source says."""
    files.path("core/versions/2.6.1").unlink()
    files.write_json("core/versions/1.14.1", {"Version": "1.14.1"})
    files.write_json("sys/policy/old", {"Version": 2, "Raw": "# none", "Templated": False, "Type": 0})
    mount = files.mount_folder_with("policy/mac")
    key = files.read_json(f"{mount}/policy/mac")
    files.write_json(f"{mount}/policy/mac", key | {"type": 11})
    files.write_json(f"{mount}/policy/managed", key | {"type": 10})

    coffer = new_server(seal=[unnamed("key")])
    source = f"-from-files={files.folder}"
    assert "transit/keys/managed: it is a managed key" in take_over_into(coffer, source, status=1)
    take_over_into(coffer, source, "-skip=transit/keys/managed")
    root = serve_in_place_of(coffer, files.bao).root()
    assert root.read("transit/keys/mac")["type"] == "hmac"
    assert root.write("transit/hmac/mac", input=b64("text")) == files.bao.hmac
    assert root.read("sys/policies/acl/old")["policy"] == "# none"

"""KV and the cubbyhole, through the `bao` command and hvac."""

import hvac
import pytest


def test_the_command_drives_version_2(ns, cli):
    ns.write("sys/mounts/kv", type="kv-v2")
    assert cli.run("kv", "patch", "kv/d/a", "x=1").returncode != 0
    cli("kv", "put", "-cas=0", "kv/d/a", "x=1")
    cli("kv", "patch", "-method=patch", "-mount=kv", "d/a", "y=2")
    assert cli.json("kv", "get", "kv/d/a")["data"]["data"] == {"x": "1", "y": "2"}
    cli("kv", "rollback", "-version=1", "kv/d/a")
    cli("kv", "delete", "kv/d/a")
    assert ns.status("GET", "kv/data/d/a") == 404
    cli("kv", "undelete", "-versions=3", "kv/d/a")
    assert cli("kv", "get", "-field=x", "kv/d/a") == "1"
    cli("kv", "destroy", "-versions=1", "kv/d/a")
    cli("kv", "metadata", "put", "-max-versions=4", "-custom-metadata=a=b", "kv/d/a")
    cli("kv", "metadata", "patch", "-custom-metadata=c=d", "kv/d/a")
    metadata = cli.json("kv", "metadata", "get", "kv/d/a")["data"]
    assert (metadata["max_versions"], metadata["custom_metadata"]) == (4, {"a": "b", "c": "d"})
    assert metadata["versions"]["1"]["destroyed"]
    assert cli.json("kv", "list", "kv") == ["d/"]
    cli("kv", "metadata", "delete", "kv/d/a")
    assert ns.status("LIST", "kv/metadata") == 404


def test_the_command_drives_version_1_and_upgrades_it(ns, cli):
    ns.write("sys/mounts/kv", type="kv")
    for path in ("kv/a", "cubbyhole/a"):
        cli("kv", "put", path, "x=1")
        assert cli.json("kv", "get", path)["data"] == {"x": "1"}
    cli("kv", "enable-versioning", "kv")
    assert cli.json("kv", "get", "kv/a")["data"]["metadata"]["version"] == 1


@pytest.mark.filterwarnings("ignore:The raise_on_deleted_version")  # from inside hvac's own patch
def test_hvac_drives_version_2(ns, hvac_client):
    ns.write("sys/mounts/secret", type="kv-v2")
    kv = hvac_client.secrets.kv.v2
    kv.configure(max_versions=5)
    assert kv.read_configuration()["data"]["max_versions"] == 5
    kv.create_or_update_secret("d/a", {"x": 1}, cas=0)
    with pytest.raises(hvac.exceptions.InvalidRequest, match="check-and-set"):
        kv.create_or_update_secret("d/a", {"x": 2}, cas=0)
    kv.patch("d/a", {"y": 2})
    kv.delete_latest_version_of_secret("d/a")
    assert kv.read_secret_version("d/a", raise_on_deleted_version=False)["data"]["metadata"]["deletion_time"]
    kv.undelete_secret_versions("d/a", [2])
    assert kv.read_secret_version("d/a", raise_on_deleted_version=True)["data"]["data"] == {"x": 1, "y": 2}
    kv.delete_secret_versions("d/a", [1])
    kv.destroy_secret_versions("d/a", [1])
    kv.update_metadata("d/a", custom_metadata={"a": "b"})
    metadata = kv.read_secret_metadata("d/a")["data"]
    assert metadata["custom_metadata"] == {"a": "b"}
    assert metadata["versions"]["1"]["destroyed"]
    assert kv.list_secrets("d")["data"]["keys"] == ["a"]
    kv.delete_metadata_and_all_versions("d/a")
    with pytest.raises(hvac.exceptions.InvalidPath):
        kv.list_secrets("")


@pytest.mark.parametrize("mount", ["kv", "cubbyhole"])
def test_hvac_drives_unversioned_secrets(ns, hvac_client, mount):
    ns.write("sys/mounts/kv", type="kv")
    kv = hvac_client.secrets.kv.v1
    kv.create_or_update_secret("d/a", {"x": 1}, mount_point=mount)
    assert kv.read_secret("d/a", mount_point=mount)["data"] == {"x": 1}
    assert kv.list_secrets("d", mount_point=mount)["data"]["keys"] == ["a"]
    kv.delete_secret("d/a", mount_point=mount)
    with pytest.raises(hvac.exceptions.InvalidPath):
        kv.read_secret("d/a", mount_point=mount)

"""What dev mode and self-initialisation leave behind."""

from rig import chart
from rig.server import static_seal
from rig.util import free_port, wait_for


def test_dev_mode(new_twin):
    def in_dev_mode(server):
        del server.config["storage"]
        server.arguments += ["-dev", "-dev-root-token-id=dev-root", "-dev-no-store-token"]
        server.arguments.append(f"-dev-listen-address=127.0.0.1:{free_port()}")

    twin = new_twin(initialised=False, prepare=in_dev_mode, disable_clustering=True).with_token("dev-root")
    for server in twin.servers:
        wait_for("the banner", lambda server=server: "Root Token: " in server.log.read_text())
    twin.get("sys/mounts/secret")
    twin.get("auth/token/lookup-self")


def test_the_charts_self_initialisation(new_twin, gitlab, tmp_path):
    token = {"operation": "update", "path": "auth/token/create-orphan", "data": {"id": "kept"}}
    initialize = [*chart.self_initialisation(gitlab), {"last": {"request": [{"token": token}]}}]
    twin = new_twin(initialised=False, seal=static_seal(tmp_path), initialize=initialize).with_token("kept")
    for server in twin.servers:
        wait_for("the banner", lambda server=server: "server started!" in server.log.read_text())
    twin.get("sys/auth")
    twin.get("auth/gitlab_rails_jwt/role/app")
    twin.get("sys/policies/acl/secrets_manager")
    assert len(twin.list("auth/token/accessors", varies=["data.keys.*"])["data"]["keys"]) == 1

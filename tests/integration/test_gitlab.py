"""GitLab Secrets Manager as it is today: the chart's configuration, Rails' calls, CEL logins and audit events."""

import base64
import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import cel, chart
from rig.client import errors
from rig.rails import DEVELOPER, MAINTAINER, OWNER, ApiError, AuthenticationError, Project, grant_policy, send
from rig.server import Server, static_seal
from rig.util import wait_for

numbers = itertools.count(100)


def chart_server(binary, folder, gitlab):
    server = Server(binary, folder, seal=static_seal(folder), **chart.configuration(gitlab, folder))
    server.listener |= chart.LISTENER_LIMITS
    return server


@pytest.fixture(scope="module")
def server(binary, gitlab, tmp_path_factory):
    with chart_server(binary, tmp_path_factory.mktemp("server"), gitlab) as server:
        yield server.await_health(200)


@pytest.fixture
def project(server, gitlab):
    return Project(server.client(), gitlab, next(numbers)).provision()


def test_health(server, project):
    health = project.app.ok("GET", "sys/health?standbyok=true&sealedcode=200&uninitcode=200")
    assert (health["initialized"], health["sealed"], health["standby"]) == (True, False, False)
    assert tuple(map(int, health["version"].split(".")[:2])) >= (2, 6)


def test_life_of_a_secret(project):
    assert project.secrets() == {}
    project.create_secret("DEPLOY_KEY", "one")
    assert project.value("DEPLOY_KEY") == "one"
    listed = project.secrets()["DEPLOY_KEY"]
    assert listed["current_metadata_version"] == 2 and listed["custom_metadata"]["secret_rotation_info_id"] == "41"
    with pytest.raises(ApiError, match="check-and-set parameter did not match"):
        project.create_secret("DEPLOY_KEY", "again")

    project.update_secret("DEPLOY_KEY", "two", version=2)
    with pytest.raises(ApiError, match="metadata check-and-set parameter does not match the current version"):
        project.update_secret("DEPLOY_KEY", "stale", version=2)
    assert project.value("DEPLOY_KEY") == "two"

    project.delete_secret("DEPLOY_KEY")
    project.delete_secret("DEPLOY_KEY")
    assert project.fetch("DEPLOY_KEY").status_code == 404 and project.secrets() == {}


def test_provisioning_can_be_repeated(project):
    project.create_secret("KEPT", "kept")
    assert project.provision().value("KEPT") == "kept"


def test_siblings_can_be_provisioned_at_once(server, gitlab):
    org = next(numbers)
    siblings = [Project(server.client(), gitlab, number, org) for number in range(6)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(Project.provision, siblings))
    assert len(siblings[0].app.keys(f"org_{org}/group_2/sys/namespaces")) == 6


def test_a_job_gets_only_its_environment_and_branch(project):
    scopes = {"ALL": ("*", "*"), "ENV": ("prod/é", "*"), "BRANCH": ("*", "main"), "BOTH": ("prod/é", "main")}
    for name, (environment, branch) in scopes.items():
        project.create_secret(name, name, environment, branch)

    def readable(**claims):
        codes = {name: project.fetch(name, **claims).status_code for name in scopes}
        assert set(codes.values()) <= {200, 403}
        return {name for name, code in codes.items() if code == 200}

    assert readable(environment="prod/é") == set(scopes)
    assert readable() == {"ALL", "BRANCH"}
    assert readable(environment="prod/é", ref_type="tag") == {"ALL", "ENV"}
    assert readable(environment="test", ref="x" * 240) == {"ALL"}


def test_the_program_refuses_another_projects_job(project):
    project.create_secret("KEY", "value")
    reply = project.fetch("KEY", project_id="1")
    assert reply.status_code == 400 and reply.headers["X-Vault-Inline-Auth-Failed"] == "true"
    assert "error executing cel program" in errors(reply)
    assert "blocked authorization with message: token of another project" in errors(reply)
    assert project.fetch("KEY", aud="elsewhere").status_code == 400
    with pytest.raises(AuthenticationError):
        project.secrets(correlation_id=None)


def test_a_cel_role_reads_back(project):
    role = project.app.read(f"{project.namespace}/auth/pipeline_jwt/cel/role/all_pipelines")
    assert role["cel_program"] == cel.pipeline(project.number)


def test_default_roles(project):
    project.create_secret("KEY", "by developer", role=DEVELOPER)
    assert list(project.secrets(DEVELOPER)) == ["KEY"]
    with pytest.raises(ApiError, match="permission denied"):
        project.update_secret("KEY", "x", version=2, role=DEVELOPER)
    project.update_secret("KEY", "by maintainer", version=2, role=MAINTAINER)
    with pytest.raises(ApiError, match="permission denied"):
        project.delete_secret("KEY", role=MAINTAINER)
    assert project.user(OWNER).status("GET", f"{project.kv}/data/explicit/KEY") == 403


def test_grants_are_listed_whole_and_expire(project):
    project.create_secret("KEY", "value")
    grants = {
        "users/direct/user_8": grant_policy(["read"], expiration="2099-01-01T00:00:00Z"),
        "users/direct/user_9": grant_policy(["read"], expiration="2020-01-01T00:00:00Z"),
        "users/direct/member_role_5": grant_policy(["read"]),
    }
    for name, text in grants.items():
        project.put_policy(name, text)
    assert list(project.secrets(role=10, user=8)) == list(project.secrets(role=10, member_role_id=5)) == ["KEY"]
    with pytest.raises(ApiError, match="permission denied"):
        project.secrets(role=10, user=9)

    detailed = f"{project.namespace}/sys/policies/detailed/acl"
    listed = send(project.app, "GET", f"{detailed}/users?list=true")["data"]["key_info"]
    assert len(listed) == 6 and {name: listed[name]["policy"] for name in grants} == grants
    assert send(project.app, "GET", f"{detailed}/api/users?list=true") is None
    send(project.app, "DELETE", f"{project.namespace}/sys/policies/acl/api/users/direct/user_8")


def test_capability_lookup(server, project):
    body = {"role": "all_users", "jwt": project.person_token(MAINTAINER)}
    auth = server.client().ok("POST", f"{project.namespace}/auth/user_jwt/cel/login", body)["auth"]
    assert auth["lease_duration"] == 300
    user = server.client().with_token(auth["client_token"])
    paths = ["secrets/kv/data/explicit/*", "secrets/kv/detailed-metadata/explicit/*", "other"]
    found = user.write(f"{project.namespace}/sys/capabilities-self", paths=paths)
    assert [found[path] for path in paths] == [["create", "update"], ["list"], ["deny"]]
    user.write(f"{project.namespace}/auth/token/revoke-self")
    assert user.status("POST", f"{project.namespace}/sys/capabilities-self", {"paths": paths}) == 403


def test_a_client_outside_ci_logs_in_as_curl_does(server, project):
    project.create_secret("KEY", "value")
    project.put_policy("api/users/direct/user_7", grant_policy(["read_value"]))
    token = project.person_token(DEVELOPER, scope="api", secrets_manager_token_ttl=60)
    client = server.client().inside(project.namespace)
    curl = client.using({"Content-Type": "application/x-www-form-urlencoded"})
    auth = curl.ok("POST", "auth/api_jwt/cel/login", json.dumps({"role": "all_api", "jwt": token}).encode())["auth"]
    assert auth["lease_duration"] == 60
    assert client.with_token(auth["client_token"]).read("secrets/kv/data/explicit/KEY")["data"] == {"value": "value"}


def test_deprovisioning(server, gitlab):
    org = next(numbers)
    first, second = (Project(server.client(), gitlab, number, org).provision() for number in (1, 2))
    second.create_secret("KEY", "value")
    first.deprovision()
    assert second.value("KEY") == "value"
    for _ in range(2):
        second.deprovision()
    wait_for("the parents to go", lambda: second.deprovision() or f"org_{org}/" not in first.app.keys("sys/namespaces"))
    assert "route entry not found" in errors(first.app.call("DELETE", first.namespace_path(2)))
    assert second.provision().secrets() == {}


def test_audit_events_as_rails_reads_them(server, gitlab, project):
    project.create_secret("AUDITED", "plainly-visible-marker")
    project.update_secret("AUDITED", "plainly-visible-marker", version=2)
    headers = project.runner_headers()
    assert project.client.using(headers).status("GET", f"{project.kv}/data/explicit/AUDITED") == 200
    assert project.fetch("DENIED").status_code == 403
    project.delete_secret("AUDITED")

    def events(operation, path):
        wanted = ("response", operation, f"secrets/kv/{path}", f"{project.namespace}/")
        return [
            event
            for event in list(gitlab.audit_events)
            if (request := event["request"])
            and (event["type"], request["operation"], request["path"], request["namespace"].get("path")) == wanted
        ]

    wait_for("the last event", lambda: events("delete", "metadata/explicit/AUDITED"))
    assert len(events("create", "data/explicit/AUDITED")) == 1
    updates = events("update", "metadata/explicit/AUDITED")
    assert sum("update_completed_at" in event["request"]["data"]["custom_metadata"] for event in updates) == 1
    (read,) = events("read", "data/explicit/AUDITED")
    assert read["auth"]["policy_results"]["allowed"] is True
    assert read["auth"]["metadata"].items() >= {"project_id": str(project.number), "job_id": "9001"}.items()
    assert read["auth"]["display_name"].endswith(f"-auth-pipeline_jwt-pipeline:{project.number}")
    assert read["auth"]["entity_id"] and read["time"]
    assert (read["request"]["mount_type"], read["request"]["remote_address"]) == ("kv", "127.0.0.1")
    assert read["response"]["data"]["data"]["value"].startswith("hmac-sha256:")
    (denied,) = events("read", "data/explicit/DENIED")
    assert not denied["auth"]["policy_results"]["allowed"] and "permission denied" in denied["error"]

    responses = [event["request"]["id"] for event in gitlab.audit_events if event["type"] == "response"]
    assert len(set(responses)) == len(responses)
    everything = json.dumps(gitlab.audit_events) + server.log.read_text()
    assert read["request"]["id"] in server.log.read_text()
    assert "plainly-visible-marker" not in everything
    assert headers["X-Vault-Inline-Auth-Parameter-token"] not in everything


def test_the_charts_size_limit(project):
    body = {"data": {"value": "x" * 800_000}}
    assert project.app.status("POST", f"{project.kv}/data/explicit/BIG", body) == 413
    assert project.secrets() == {}


def test_projects_are_apart(server, gitlab, project):
    other = Project(server.client(), gitlab, next(numbers)).provision()
    for each in (project, other):
        each.create_secret("KEY", str(each.number))
    job = server.client().using(project.runner_headers())
    assert job.read(f"{project.kv}/data/explicit/KEY")["data"] == {"value": str(project.number)}
    for caller in (job, project.user(OWNER), server.client()):
        assert caller.status("GET", f"{other.kv}/data/explicit/KEY") == 403
        assert caller.status("GET", f"{other.kv}/metadata/explicit/KEY") == 403
        assert caller.status("LIST", "org_1/group_2/sys/namespaces") == 403


def test_a_crash_loses_nothing_and_the_files_show_no_name_or_value(binary, gitlab, tmp_path):
    server = chart_server(binary, tmp_path, gitlab)
    server.config["storage"] = server.embedded_storage()
    with server:
        project = Project(server.await_health(200).client(), gitlab, 1).provision()
        project.create_secret("VISIBLE_NAME", "plainly-visible-marker")
        server.kill()
        stored = b"".join(file.read_bytes() for file in (tmp_path / "data").rglob("*") if file.is_file())
        assert stored and not any(text in stored for text in (b"plainly-visible-marker", b"VISIBLE_NAME", b"project_1"))
        server.start().await_health(200)
        assert project.value("VISIBLE_NAME") == "plainly-visible-marker"


def generate_root(app):
    """As Rails' tasks do it, on a server that has no recovery key yet."""
    attempt, rotation = "sys/generate-root-token/attempt", "sys/rotate/recovery/init"
    assert app.read(attempt)["required"] == 0
    (key,) = app.write(rotation, secret_shares=1, secret_threshold=1)["keys"]
    assert "keys" not in app.write(rotation, secret_shares=1, secret_threshold=1)
    app.ok("DELETE", rotation)
    app.ok("DELETE", attempt)
    started = app.write(attempt)
    done = app.write("sys/generate-root-token/update", key=key, nonce=started["nonce"])
    masked = base64.b64decode(done["encoded_token"] + "==")
    return bytes(a ^ b for a, b in zip(masked, started["otp"].encode(), strict=True)).decode()


def test_the_narrow_policy_serves_all_of_rails_calls_and_nothing_else(binary, gitlab, tmp_path):
    own_policy = "sys/policies/acl/secrets_manager"
    with chart_server(binary, tmp_path, gitlab) as server:
        project = Project(server.await_health(200).client(), gitlab, 1)
        app, here = project.app, project.namespace
        app.write(own_policy, policy=chart.NARROW_APP_POLICY)
        assert app.read(own_policy)["policy"] == chart.NARROW_APP_POLICY

        project.provision().provision()
        project.create_secret("KEY", "one", "prod", "main", role=DEVELOPER)
        project.update_secret("KEY", "two", version=2)
        assert project.value("KEY", environment="prod") == "two"
        assert app.read(f"{project.kv}/metadata/explicit/KEY")["current_version"] == 2
        for listing in ("metadata", "detailed-metadata"):
            assert app.read(f"{project.kv}/{listing}/explicit?list=true")["keys"] == ["KEY"]
        project.put_policy("users/direct/user_8", grant_policy(["read"]))
        assert "users/direct/user_8" in app.read(f"{here}/sys/policies/detailed/acl/users?list=true")["key_info"]
        assert send(app, "GET", f"{here}/sys/policies/detailed/acl/api/users?list=true") is None
        app.ok("DELETE", f"{here}/sys/policies/acl/users/direct/user_8")

        for method, path in (
            ("GET", f"{project.kv}/data/explicit/KEY"),
            ("DELETE", f"{project.kv}/metadata/explicit/KEY"),
            ("POST", f"{here}/auth/token/create"),
            ("POST", f"{here}/sys/mounts/secrets/kv/tune"),
            ("POST", f"{here}/sys/auth/user_jwt/tune"),
            ("POST", "org_1/sys/policies/acl/a"),
            ("POST", "auth/gitlab_rails_jwt/role/app"),
            ("POST", "sys/policies/acl/sys/policies/acl/a"),
            ("POST", "sys/mounts/a/sys/mounts/secrets/kv"),
            ("POST", "identity/entity/name/sys/auth/a"),
            ("POST", "sys/namespaces/api-lock/lock/org_1"),
            ("POST", "sys/seal"),
            ("POST", own_policy),
        ):
            assert "permission denied" in app.refused(403, method, path, {})

        root = server.client().with_token(generate_root(app))
        project.delete_secret("KEY")
        for _ in range(2):
            project.deprovision()
        assert root.status("LIST", "sys/namespaces") == 404
        root.write(own_policy, policy=chart.APP_POLICY)
        root.write("auth/token/revoke-self")
        assert app.status("GET", "sys/mounts") == 200

"""Moving an organization between cells while it is in use, whatever is killed when."""

import base64
import contextlib
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from rig.cells import Gate, await_rest, command, introduce, start_command
from rig.chart import admit_rails
from rig.clock import set_clock
from rig.cluster import Cluster
from rig.database import Database
from rig.keyring import SealedNamespace, replace_key
from rig.rails import Project
from rig.tokens import create_token
from rig.util import wait_for

ORGANIZATIONS = itertools.count(100)
SECRET = "the-secret-of-the-organization"


class Traffic:
    """Runners that fetch, and Rails writing version after version of one secret, through each of the servers in turn.

    Were two cells ever to take writes at once, or one to lose a write, a version would be handed out twice. A request
    may fail only while `is_excused(server, is_write)` says so.
    """

    def __init__(self, gitlab, servers, org):
        self.gitlab, self.servers, self.org = gitlab, servers, org
        self.is_excused = lambda *_: False
        self.versions, self.fetches, self.stopped = {}, 0, threading.Event()
        self.pool = ThreadPoolExecutor()

    def __enter__(self):
        self.jobs = [self.pool.submit(self.repeat, work) for work in (self.fetch, self.write, self.write)]
        self.await_more()
        return self

    def __exit__(self, error, *_):
        try:
            if not error:
                self.await_more()
        finally:
            self.stopped.set()
            self.pool.shutdown()
        for job in self.jobs:
            job.result()

    def await_more(self):
        fetches, writes = self.fetches + 2, len(self.versions) + 2

        def has_more():
            return (self.fetches > fetches and len(self.versions) > writes) or any(job.done() for job in self.jobs)

        wait_for("traffic", has_more)

    def repeat(self, work):
        clients = {server: server.client() for server in self.servers}
        for server in itertools.cycle(self.servers):
            if self.stopped.wait(0.005):
                return
            try:
                work(Project(clients[server], self.gitlab, 1, org=self.org))
            except (requests.RequestException, AssertionError):
                if not self.is_excused(server, work == self.write):
                    raise

    def fetch(self, project):
        assert project.value("KEY") == SECRET
        self.fetches += 1

    def write(self, project):
        value = f"{threading.get_ident()}-{time.monotonic()}"
        reply = project.app.ok("POST", f"{project.kv}/data/explicit/COUNT", {"data": {"value": value}})
        if self.versions.setdefault(reply["data"]["version"], value) != value:
            raise RuntimeError("a version was handed out twice")

    def check_nothing_is_lost(self, server):
        project = Project(server.client(), self.gitlab, 1, org=self.org)
        for version, value in self.versions.items():
            assert project.app.read(f"{project.kv}/data/explicit/COUNT?version={version}")["data"] == {"value": value}


def organization(source, destination, gitlab, projects=1):
    """The destination points at the source, so that it can be asked from the start."""
    org = next(ORGANIZATIONS)
    for number in range(projects, 0, -1):
        project = Project(source.client(), gitlab, number, org=org).provision()
        project.create_secret("KEY", SECRET)
    project.app.write(f"{project.kv}/config", max_versions=100_000)
    destination.root().write(f"sys/cells/pointers/org_{org}", cell=source.config["cell_id"])
    return org


def state_of(server, path):
    listing = server.root().call("LIST", "sys/cells/transfers").json().get("data", {})
    return next((it["state"] for it in listing.get("key_info", {}).values() if it["path"] == f"{path}/"), None)


def check_it_has_moved(source, destination, org):
    await_rest(source, destination)
    assert source.root().read(f"sys/cells/pointers/org_{org}")["cell"] == destination.config["cell_id"]
    assert destination.root().status("GET", f"sys/cells/pointers/org_{org}") == 404


def test_between_clusters_on_postgresql_with_each_leader_killed(new_server, postgres, tmp_path_factory, gitlab):
    clusters = [Cluster(new_server, postgres, tmp_path_factory.mktemp("cell")) for _ in range(2)]
    introduce({number: [cluster.node(), cluster.node()] for number, cluster in enumerate(clusters, 1)})
    for leader, standby in (cluster.nodes for cluster in clusters):
        admit_rails(leader.start().initialise(), gitlab)
        standby.root_token = leader.root_token
        standby.start().await_health(429)
    (first_leader, one), (second_leader, two) = (cluster.nodes for cluster in clusters)
    rows = "SELECT count(*) FROM coffer_kv_store WHERE get_byte(key, 0) = ascii('{}') AND substr(key, 2, 16) <> '\\x{}'"
    org = organization(one, two, gitlab, projects=5)
    assert int(clusters[0].sql(rows.format("r", "00" * 16))) > 100

    with Traffic(gitlab, [one, two], org) as traffic:
        assert "7 namespaces" in command(one, "move", "-cell=2", f"org_{org}")
    check_it_has_moved(one, two, org)
    traffic.check_nothing_is_lost(two)
    assert [clusters[0].sql(rows.format(space, "00" * 16)) for space in "rj"] == ["0", "0"]

    with Traffic(gitlab, [one, two], org) as traffic:
        two.root().write("sys/cells/moves", path=f"org_{org}", cell=1)
        wait_for("the copy", lambda: state_of(two, f"org_{org}") != "starting", pause=0)
        traffic.is_excused = lambda _, is_write: is_write
        first_leader.kill()
        second_leader.kill()
        for server in (one, two):
            server.await_health(200)
        command(two, "move", "-cell=1", f"org_{org}")
    check_it_has_moved(two, one, org)
    traffic.check_nothing_is_lost(one)


@pytest.mark.parametrize("victim", ["source", "destination"])
@pytest.mark.parametrize("is_delivered", [False, True], ids=["before", "after"])
@pytest.mark.parametrize("state", ["starting", "copying", "paused", "handed-over"])
def test_either_side_killed_at_each_step(cells, gitlab, victim, is_delivered, state):
    org = organization(cells.one, cells.two, gitlab)
    killed, struck = cells.one if victim == "source" else cells.two, threading.Event()

    def watch(_, delivered):
        if struck.is_set() or delivered != is_delivered or state_of(cells.one, f"org_{org}") != state:
            return False
        traffic.is_excused = lambda server, is_write: is_write or server is killed
        killed.kill()
        struck.set()
        return True

    cells.gate.watch = watch
    with Traffic(gitlab, [cells.one, cells.two], org) as traffic:
        cells.one.root().write("sys/cells/moves", path=f"org_{org}", cell=2)
        assert struck.wait(30)
        killed.start().await_health(200)
        command(cells.one, "move", "-cell=2", f"org_{org}")
    check_it_has_moved(cells.one, cells.two, org)
    traffic.check_nothing_is_lost(cells.two)


@contextlib.contextmanager
def held_at(cells, path, state, *options):
    """Starts a move whose command is then killed, and holds its first message in that state for the block."""
    reached, released = threading.Event(), threading.Event()

    def watch(*_):
        if not reached.is_set() and state_of(cells.one, path) == state:
            reached.set()
            released.wait(30)

    cells.gate.watch = watch
    with start_command(cells.one, "move", "-cell=2", *options, path) as process:
        try:
            assert reached.wait(30)
        finally:
            process.kill()
    try:
        yield
    finally:
        released.set()
    await_rest(cells.one, cells.two)


def small_tree(cells):
    ns = cells.one.root().new_namespace()
    ns.write("sys/mounts/kv", type="kv")
    ns.write("kv/a", value=SECRET)
    return ns, cells.two.root().inside(ns.namespace)


def test_writes_wait_through_the_pause_and_reads_do_not(cells, gitlab):
    org = organization(cells.one, cells.two, gitlab)
    project, writer = (Project(cells.one.client(), gitlab, 1, org=org) for _ in range(2))
    with ThreadPoolExecutor() as pool:
        with held_at(cells, f"org_{org}", "paused"):
            write = pool.submit(writer.create_secret, "NEW", "late")
            assert project.value("KEY") == SECRET
            with pytest.raises(TimeoutError):
                write.result(0.3)
        write.result()
    assert project.value("NEW", cells.two.client()) == "late"


def test_changes_to_the_tree_itself_are_caught_up(cells):
    here, there = small_tree(cells)
    for name in ("gone", "again"):
        here.new_namespace(name).write("sys/mounts/old", type="kv")
    chunks = itertools.count()

    def watch(step, is_delivered):
        if step == "parcel" and is_delivered and next(chunks) == 1:
            assert "being copied" in here.inside("").refused(400, "DELETE", f"sys/namespaces/{here.namespace}")
            for name in ("gone", "again"):
                here.ok("DELETE", f"sys/namespaces/{name}")
            here.new_namespace("again").new_namespace("empty")
            here.inside("").write(f"sys/namespaces/{here.namespace}", custom_metadata={"a": "b"})
            here.ok("DELETE", "kv/a")

    cells.gate.watch = watch
    command(cells.one, "move", "-cell=2", here.namespace)
    assert there.ok("SCAN", "sys/namespaces")["data"]["keys"] == ["again/", "again/empty/"]
    assert "old/" not in there.read("again/sys/mounts") and there.status("GET", "kv/a") == 404
    assert cells.two.root().read(f"sys/namespaces/{here.namespace}")["custom_metadata"] == {"a": "b"}
    token = there.ok("POST", "again/empty/auth/token/create-orphan", {"policies": ["default"]})["auth"]["client_token"]
    assert cells.two.client().with_token(token).status("GET", "auth/token/lookup-self") == 200


def test_everything_in_the_tree_goes_with_it_and_back(cells):
    here, there = small_tree(cells)
    policy = 'path "*" { capabilities = ["create", "read", "update"] }'
    here.write("sys/policies/acl/all", policy=policy)
    here.write("sys/mounts/transit", type="transit")
    here.write("transit/keys/k")
    ciphertext = here.write("transit/encrypt/k", plaintext="YQ==")["ciphertext"]
    entity = here.write("identity/entity", name="someone")["id"]
    for batch in range(3):
        writes = [
            {"operation": "update", "path": f"kv/many/{batch}-{it}", "data": {"value": "v" * 5000}} for it in range(100)
        ]
        here.write("sys/transaction", requests=writes)

    def orphan(**fields):
        return here.ok("POST", "auth/token/create-orphan", {"policies": ["all"]} | fields)["auth"]

    service, batch = (here.with_token(orphan(type=kind)["client_token"]) for kind in ("service", "batch"))
    service.write("cubbyhole/a", value="1")
    wrapped = service.using({"X-Vault-Wrap-TTL": "600"}).ok("GET", "kv/a")["wrap_info"]["token"]
    quota = f"sys/quotas/rate-limit/{here.namespace}"
    cells.one.root().write(quota, path=f"{here.namespace}/", rate=9999)
    cells.two.root().write(quota, path=f"{cells.two.root().new_namespace().namespace}/", rate=5)
    brief = orphan(ttl="2s")["accessor"]

    assert "Writes were paused for" in command(cells.one, "move", "-cell=2", here.namespace)
    await_rest(cells.two)
    assert "already" in command(cells.one, "move", "-cell=2", here.namespace)
    assert there.write("transit/decrypt/k", ciphertext=ciphertext)["plaintext"] == "YQ=="
    assert there.read("identity/entity/name/someone")["id"] == entity
    assert len(there.keys("kv/many")) == 300
    assert batch.read("kv/a") == {"value": SECRET} and service.read("cubbyhole/a") == {"value": "1"}
    assert service.inside("").read("auth/token/lookup-self")["policies"] == ["all", "default"]
    assert cells.one.client().with_token(wrapped).write("sys/wrapping/unwrap") == {"value": SECRET}
    assert cells.one.root().status("GET", quota) == 404 and cells.two.root().read(quota)["rate"] == 5
    identifier = cells.two.root().read(f"sys/namespaces/{here.namespace}")["id"]
    assert cells.two.root().read(f"{quota}-{identifier}")["rate"] == 9999
    wait_for("the expiry's task", lambda: len(there.keys("sys/leases/lookup/auth/token/create-orphan")) == 1)
    assert brief not in there.keys("auth/token/accessors")

    sent = [base64.b64decode(json.loads(body)["parcel"]) for path, _, body in cells.gate.seen if "arrivals" in path]
    assert len(sent) > 4 and all(it.startswith(b"COFFERNS") and SECRET.encode() not in it for it in sent)
    move = next(path for path, *_ in cells.gate.seen).split("/")[-2]
    source, destination = cells.one.log.read_text(), cells.two.log.read_text()
    for state in ("starting", "copying", "paused", "handed-over", "finishing", "done"):
        assert f'"sys/cells/transfers/{move}/{state}"' in source
    for step in ("start", "parcel", "finish"):
        assert f'"sys/cells/arrivals/{move}/{step}"' in destination
    assert SECRET not in source + destination

    command(cells.two, "move", "-cell=1", here.namespace)
    assert here.read("kv/a") == service.read("kv/a") == {"value": SECRET}


def test_tasks_that_fall_due_while_they_arrive_hold_up_no_others(cells):
    here, there = small_tree(cells)
    neighbour = cells.two.root().new_namespace()
    brief = {"operation": "update", "path": "auth/token/create-orphan", "data": {"policies": ["default"], "ttl": 2}}
    leases, waited = "sys/leases/lookup/auth/token/create-orphan", threading.Event()

    def watch(step, is_delivered):
        if step == "parcel" and is_delivered and not waited.is_set():
            neighbour.write("sys/transaction", requests=[brief])
            wait_for("the neighbour's task", lambda: neighbour.status("LIST", leases) == 404, seconds=15)
            waited.set()

    cells.gate.watch = watch
    here.write("sys/transaction", requests=[brief] * 80)
    command(cells.one, "move", "-cell=2", here.namespace)
    assert waited.is_set() and there.status("LIST", "auth/token/accessors") == 404


def test_a_lease_outlives_the_move_and_is_revoked_by_the_destination(cells, postgres):
    here, there = small_tree(cells)
    database = Database(postgres)
    database.mount(here)
    lease = here.ok("GET", "db/creds/app")
    command(cells.one, "move", "-cell=2", here.namespace)
    assert there.ok("POST", "sys/leases/renew", {"lease_id": lease["lease_id"]})["renewable"]
    assert database.accepts(lease["data"])
    there.write("sys/leases/revoke", lease_id=lease["lease_id"])
    database.await_users()


def test_a_token_whose_parent_stays_is_refused_or_made_an_orphan(cells):
    here, there = small_tree(cells)
    child = here.with_token(here.ok("POST", "auth/token/create", {"policies": ["default"]})["auth"]["client_token"])
    assert "-orphan-tokens" in command(cells.one, "move", "-cell=2", here.namespace, status=1)
    await_rest(cells.one, cells.two)
    assert not child.read("auth/token/lookup-self")["orphan"]
    assert cells.two.root().status("GET", f"sys/namespaces/{here.namespace}") == 404
    command(cells.one, "move", "-cell=2", "-orphan-tokens", here.namespace)
    assert child.read("auth/token/lookup-self")["orphan"] and there.read("kv/a")


def test_what_is_in_the_way_is_named(cells):
    here, _ = small_tree(cells)
    cells.two.root().new_namespace(here.namespace)
    assert "exists already" in command(cells.one, "move", "-cell=2", here.namespace, status=1)
    assert "does not exist" in command(cells.one, "move", "-cell=2", "absent", status=1)
    below = here.new_namespace("below")
    cells.one.root().write(f"sys/cells/pointers/{below.namespace}/pointer", cell=2)
    assert 'pointer/" is served by another' in command(cells.one, "move", "-cell=2", below.namespace, status=1)
    await_rest(cells.one, cells.two)
    cells.one.root().ok("DELETE", f"sys/cells/pointers/{below.namespace}/pointer")
    quota = f"sys/quotas/namespaces/{here.namespace}"
    cells.one.root().write(quota, max_secrets=10)
    assert "quota on storage" in command(cells.one, "move", "-cell=2", below.namespace, status=1)
    cells.one.root().ok("DELETE", quota)
    command(cells.one, "move", "-cell=2", below.namespace)
    assert here.read("kv/a") == {"value": SECRET}


def test_nothing_under_a_namespaces_own_seal_leaves(cells):
    here, _ = small_tree(cells)
    with held_at(cells, here.namespace, "copying"):
        sealable = SealedNamespace(here)
        below = sealable.unseal().new_namespace()
    for path in (here.namespace, f"{here.namespace}/{sealable.name}", below.namespace):
        assert "seal of its own" in command(cells.one, "move", "-cell=2", path, status=1)
    sealable.seal()
    assert "seal of its own" in command(cells.one, "move", "-cell=2", here.namespace, status=1)
    await_rest(cells.one, cells.two)
    assert cells.two.root().status("GET", f"sys/namespaces/{here.namespace}") == 404


def test_both_sides_may_replace_their_keys_in_the_middle(cells):
    here, there = small_tree(cells)
    chunks = itertools.count()

    def watch(step, is_delivered):
        if step == "parcel" and is_delivered and next(chunks) == 0:
            for server in (cells.one, cells.two):
                replace_key(server.root())

    cells.gate.watch = watch
    command(cells.one, "move", "-cell=2", here.namespace)
    assert next(chunks) > 1 and there.read("kv/a") == {"value": SECRET}


@pytest.mark.parametrize(
    ("side", "state"), [("one", "starting"), ("one", "paused"), ("two", "copying"), ("two", "handed-over")]
)
def test_an_abort_on_either_side_leaves_the_tree_at_the_source(cells, side, state):
    here, _ = small_tree(cells)
    with held_at(cells, here.namespace, state):
        if state == "handed-over":
            assert "too late" in command(cells.one, "move", "-abort", here.namespace, status=1)
        command(getattr(cells, side), "move", "-abort", here.namespace)
    here.write("kv/b", value="1")
    assert here.keys("kv") == ["a", "b"]
    assert cells.two.root().status("GET", f"sys/namespaces/{here.namespace}") == 404


def test_a_tree_handed_to_a_lost_cell_can_be_taken_back_by_force(cells):
    here, _ = small_tree(cells)
    cells.gate.watch = lambda step, _: step == "finish"
    move = cells.one.root().write("sys/cells/moves", path=here.namespace, cell=2)["id"]
    wait_for("the handover", lambda: state_of(cells.one, here.namespace) == "handed-over")
    cells.one.root().ok("DELETE", f"sys/cells/transfers/{move}?force=true")
    await_rest(cells.one, cells.two)
    assert here.read("kv/a") == {"value": SECRET}


def test_a_tree_that_comes_back_keeps_its_rate_limit_and_one_that_goes_does_not(cells):
    root, (returning, _), (leaving, _) = cells.one.root(), small_tree(cells), small_tree(cells)
    kept, lost = (f"sys/quotas/rate-limit/{tree.namespace}" for tree in (returning, leaving))
    for quota, tree in (kept, returning), (lost, leaving):
        root.write(quota, path=f"{tree.namespace}/kv/", rate=1, interval="1h")
    cells.gate.watch = lambda step, _: step == "finish"
    move = root.write("sys/cells/moves", path=returning.namespace, cell=2)["id"]
    wait_for("the handover", lambda: state_of(cells.one, returning.namespace) == "handed-over")
    cells.gate.watch = lambda step, _: step == "finish" and move in cells.gate.seen[-1][0]
    command(cells.one, "move", "-cell=2", leaving.namespace)
    wait_for("its quota to go", lambda: leaving.namespace not in root.keys("sys/quotas/rate-limit"))
    root.ok("DELETE", f"sys/cells/transfers/{move}?force=true")
    await_rest(cells.one, cells.two)
    assert [returning.status("GET", "kv/a") for _ in range(2)] == [200, 429]
    root.ok("DELETE", kept)
    cells.two.root().ok("DELETE", lost)


def test_a_token_that_is_revoked_while_its_leases_tree_is_remote_ends_the_lease_on_its_return(new_server, postgres):
    one, two, database = new_server(), new_server(), Database(postgres)
    introduce({1: [one], 2: [two]})
    set_clock(one, 0)
    with Gate(two) as gate:
        one.config["cell"]["2"]["address"] = gate.url
        two.start().initialise()
        root = one.start().initialise()
        database.mount(root.new_namespace("org"))
        database.mount(root)
        holder = create_token(root)
        user = holder.read("org/db/creds/app")["username"]
        holder.read("db/creds/app")
        gate.watch = lambda step, _: step == "finish"
        move = root.write("sys/cells/moves", path="org", cell=2)["id"]
        wait_for("the handover", lambda: state_of(one, "org") == "handed-over")
        holder.write("auth/token/revoke-self")
        database.await_users(user)
        root.ok("DELETE", f"sys/cells/transfers/{move}?force=true")
        wait_for("the tree", lambda: root.status("GET", "org/db/roles/app") == 200)
        set_clock(one, 61)
        database.await_users()


def test_a_copy_that_differs_is_found_before_the_source_goes(cells):
    here, _ = small_tree(cells)
    cells.gate.swallows = "parcel"
    assert "differs from the original" in command(cells.one, "move", "-cell=2", here.namespace, status=1)
    await_rest(cells.one, cells.two)
    assert here.read("kv/a") == {"value": SECRET}


def test_a_transaction_goes_whole_or_is_refused(cells):
    here, there = small_tree(cells)
    command(cells.one, "move", "-cell=2", here.namespace)
    write = {"operation": "update", "path": "kv/b", "data": {"value": "1"}}
    here.with_token(there.token).write("sys/transaction", requests=[write])
    assert there.read("kv/b") == {"value": "1"}
    from_above = {"requests": [write | {"path": f"{here.namespace}/kv/c"}]}
    assert "another cell" in cells.one.root().refused(400, "POST", "sys/transaction", from_above)

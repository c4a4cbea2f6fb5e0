"""A production site that is asked for twice what it can serve, and one that has slow work beside its fetches."""

import contextlib
import itertools
import re
import threading
import time
from argparse import Namespace as Options
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from rig.cluster import ACTIVE
from rig.gitlab import GitLab
from rig.server import Server
from rig.util import wait_for
from rig.wire import Wire, request

from .deployment import Site, seconds, site_beside
from .gauges import Figure, memory, replay
from .production import token_loads

SETTLING_SECONDS = 15  # for the TLS handshakes of the crowd
MEASURED_SECONDS = 20
SAMPLERS = 16
COUNTERS = ("handle_request_count", "requests_shed")


def counts(server: Server) -> tuple[float, int, int]:
    """The time, and how many requests have been served and shed so far."""
    root = server.root()
    text = wait_for("room for a scrape", lambda: root.call("GET", "sys/metrics?format=prometheus")).text
    served, shed = (int(re.findall(rf"(?m)^\w+_core_{name}\S* (\d+)", text)[0]) for name in COUNTERS)
    return time.monotonic(), served, shed


def sample(wire: Wire, requests: list[bytes], has_ended: threading.Event) -> Iterator[tuple[int, float]]:
    """The status and milliseconds of requests that are sent beside wrk's, since wrk cannot tell its times apart."""
    for data in itertools.cycle(requests):
        start = time.monotonic()
        reply = wire.send(data).reply()
        assert reply.status != 503 or reply.headers["Retry-After"]
        yield reply.status, (time.monotonic() - start) * 1000
        if has_ended.wait(0.1):
            return


def at_twice_capacity(name: str, site: Site, requests: list[bytes], options: Options) -> Iterator[Figure]:
    server, has_ended = site.first, threading.Event()
    replay(server, requests, 2)
    capacity = replay(server, requests, options.seconds, connections=256).rate
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(SAMPLERS + 2) as pool:
        prober, *wires = (stack.enter_context(Wire.to(server)) for _ in range(SAMPLERS + 1))
        assert all(wire.is_served() for wire in [prober, *wires])  # one that has asked nothing yet is soon closed
        load = pool.submit(
            replay, server, requests, SETTLING_SECONDS + MEASURED_SECONDS + 2, options.crowd, 2 * capacity
        )
        time.sleep(SETTLING_SECONDS)
        try:
            before = counts(server)
            probes = pool.submit(list, sample(prober, [request("GET", "sys/health")], has_ended))
            samples = [pool.submit(list, sample(w, requests[at::SAMPLERS], has_ended)) for at, w in enumerate(wires)]
            time.sleep(MEASURED_SECONDS)
            elapsed, served, shed = (now - then for now, then in zip(counts(server), before, strict=True))
            held = list(memory(name, server))
        finally:
            has_ended.set()
        load.result()
    times = defaultdict(list)
    for status, milliseconds in itertools.chain(*(one.result() for one in samples)):
        times[status].append(milliseconds)
    assert set(times) == {200, 503} and {status for status, _ in probes.result()} == {ACTIVE}
    yield f"{name}: capacity, /s", capacity
    yield f"{name}: served, /s", served / elapsed
    yield f"{name}: shed, /s", shed / elapsed
    for status, all_times in sorted(times.items()):
        for percentile in (50, 99):
            yield f"{name}: {status}, p{percentile} ms", sorted(all_times)[len(all_times) * percentile // 100]
    yield f"{name}: slowest sys/health, ms", max(milliseconds for _, milliseconds in probes.result())
    yield from held


def overload(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    """Fetches, which queue for the event loops, and then writes, which queue for the workers."""
    count = options.site_projects
    with site_beside(server, gitlab) as site:
        site.provision_quickly(range(count))
        epoch = site.postgres.sql("SELECT epoch FROM coffer_ha_locks", site.database)
        yield from at_twice_capacity("fetches", site, [site.fetch(number) for number in range(count)], options)
        yield from at_twice_capacity("writes", site, token_loads(site, count)["durable write"], options)
        assert site.postgres.sql("SELECT epoch FROM coffer_ha_locks", site.database) == epoch, "the lock was lost"


@contextlib.contextmanager
def repeating(action: Callable[[], object], threads: int) -> Iterator[None]:
    has_ended = threading.Event()

    def repeat() -> None:
        while not has_ended.is_set():
            action()

    with ThreadPoolExecutor(threads) as pool:
        running = [pool.submit(repeat) for _ in range(threads)]
        try:
            yield
        finally:
            has_ended.set()
        for one in running:
            one.result()


def interference(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    """One client's cached fetches: alone, beside RSA key generation on every core, and while the table is locked."""
    with site_beside(server, gitlab) as site, Wire.to(site.first) as wire:
        site.provision_quickly(range(1))
        fetch, names = site.fetch(0), itertools.count()
        site.first.root().write("sys/mounts/transit", type="transit")

        def one_fetch() -> None:
            assert wire.send(fetch).reply().status == 200

        def fetches(name: str) -> Iterator[Figure]:
            times = []
            for _ in range(options.seconds * 100):
                times.append(seconds(one_fetch) * 1000)
                time.sleep(0.005)
            for percentile in (50, 99):
                yield f"a fetch {name}, p{percentile} ms", sorted(times)[len(times) * percentile // 100]

        def make_key(kind: str) -> None:
            site.first.root().write(f"transit/keys/{next(names)}", type=kind)

        one_fetch()
        yield from fetches("alone")
        with repeating(lambda: make_key("rsa-4096"), threads=4):
            yield from fetches("beside four RSA-4096 key generations")
        with repeating(lambda: make_key("aes256-gcm96"), threads=4), site.postgres.session(site.database) as send:
            send("BEGIN; LOCK coffer_kv_store")
            yield from fetches("while the database stalls")

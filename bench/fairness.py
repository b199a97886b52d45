"""What a quiet Peer notices of another Peer's flood, slow uploads and paging."""

import http.client
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from statistics import median
from urllib.parse import urlencode

from calls import service
from rig import CONSUMER, PROVIDER, RARE, Peer, Rig, report, wait_until

SECONDS, PAUSE = 4, 0.02
# Low, so that the slow uploads can take more than there is.
MAX_CONNECTIONS = 500
FLOOD_CONNECTIONS, UPLOADS, PAGERS = 1024, 600, 32
SUSPENSIONS = 10
TARGET = f"/{PROVIDER}/parking/hello"


def status(connection: http.client.HTTPConnection, method: str, target: str, form: str | None = None) -> int:
    """0 if there is no answer."""
    try:
        connection.request(method, target, form, {"Content-Type": "application/x-www-form-urlencoded"})
        response = connection.getresponse()
        response.read()
    except (OSError, http.client.HTTPException):
        connection.close()
        return 0
    return response.status


def sample(ask: Callable[[], int]) -> str:
    times, errors = [], 0
    deadline = time.monotonic() + SECONDS
    while (started := time.monotonic()) < deadline:
        errors += ask() != 200
        times.append((time.monotonic() - started) * 1000)
        time.sleep(PAUSE)
    return f"median {median(times):.1f} ms, slowest {max(times):.0f} ms, {errors} errors in {len(times)}"


def manager_connection(rig: Rig, provider: Peer, caller: str) -> http.client.HTTPSConnection:
    return http.client.HTTPSConnection("localhost", provider.ports["manager"], context=rig.tls(caller), timeout=15)


@contextmanager
def flood(outway: Peer) -> Iterator[None]:
    url = f"http://127.0.0.1:{outway.ports['outway']}{TARGET}"
    command = ["wrk", "-t1", f"-c{FLOOD_CONNECTIONS}", f"-d{2 * SECONDS + 2}s", "--timeout", "10s", url]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL):
        time.sleep(1)
        yield


@contextmanager
def slow_uploads(outway: Peer, inway: Peer) -> Iterator[None]:
    """Each sends its first byte, and then nothing."""
    start = f"POST /{PROVIDER}/parking/upload HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n"
    before = requests_at(inway)
    with ExitStack() as sockets:
        for _ in range(UPLOADS):
            upload = sockets.enter_context(socket.create_connection(("127.0.0.1", outway.ports["outway"])))
            upload.sendall(start.encode())
        wait_until(lambda: requests_at(inway) >= before + UPLOADS)
        yield


def requests_at(inway: Peer) -> int:
    connection = http.client.HTTPConnection("127.0.0.1", inway.ports["monitoring"])
    connection.request("GET", "/metrics")
    metrics = connection.getresponse().read().decode()
    return int(metrics.split('kerfstok_requests_total{listener="inway"}')[1].split()[0])


@contextmanager
def paging(rig: Rig, provider: Peer) -> Iterator[None]:
    stop = threading.Event()

    def page() -> None:
        connection = manager_connection(rig, provider, CONSUMER)
        while not stop.is_set():
            status(connection, "GET", "/v1/logs?limit=1000")

    with ThreadPoolExecutor(PAGERS) as threads:
        for _ in range(PAGERS):
            threads.submit(page)
        try:
            time.sleep(1)
            yield
        finally:
            stop.set()


def time_suspensions(inway: Peer, outway: Peer) -> str:
    """The command is another process, so `serve` learns of it as any replica does."""
    calls = http.client.HTTPConnection("127.0.0.1", outway.ports["outway"], timeout=15)
    times = []
    for _ in range(SUSPENSIONS):
        inway.command("peer", "suspend", RARE, "--reason", "benchmark")
        started = time.monotonic()
        wait_until(lambda: status(calls, "GET", TARGET) == 403, pause=PAUSE)
        times.append(time.monotonic() - started)
        inway.command("peer", "resume", RARE)
        wait_until(lambda: status(calls, "GET", TARGET) == 200)
    return f"slowest of {SUSPENSIONS}: {max(times):.2f} s"


def fairness(rig: Rig) -> None:
    # Passing an upload on makes nginx wait for all of it.
    uploads = f"location /upload {{ proxy_pass http://127.0.0.1:{service(rig)}; }}"
    address = f"http://127.0.0.1:{rig.nginx(uploads + 'location / { return 200; }')}"
    offered = {"services": {"parking": {"url": address}}}
    inway = Peer(rig, PROVIDER, rig.database(), inway=offered, limits={"max_connections": MAX_CONNECTIONS})
    loud, quiet = (Peer(rig, peer, rig.database(), outway={}) for peer in (CONSUMER, RARE))
    for outway in (loud, quiet):
        requested = outway.command("contract", "request", PROVIDER, "parking", "--manager", inway.manager)
        inway.command("contract", "accept", requested["contracts"][0]["hash"])
    grant = requested["contracts"][0]["grants"][0]["hash"]
    form = urlencode({"grant_type": "client_credentials", "client_id": RARE, "scope": grant})

    def measure(beside: str) -> None:
        calls = http.client.HTTPConnection("127.0.0.1", quiet.ports["outway"], timeout=15)
        report(f"A quiet Peer's calls, {beside}", sample(lambda: status(calls, "GET", TARGET)))
        tokens = manager_connection(rig, inway, RARE)
        report(f"Its tokens, {beside}", sample(lambda: status(tokens, "POST", "/v1/token", form)))

    measure("alone")
    with flood(loud):
        measure(f"beside a flood on {FLOOD_CONNECTIONS} connections")
    with slow_uploads(loud, inway):
        measure(f"beside {UPLOADS} slow uploads, with max_connections = {MAX_CONNECTIONS}")
    with paging(rig, inway):
        measure(f"beside {PAGERS} readers of /v1/logs")

    report("From `peer suspend` to the first 403", time_suspensions(inway, quiet))

    for peer in (loud, quiet, inway):
        peer.stop()

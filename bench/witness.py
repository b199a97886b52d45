"""What a `reconcile` for the last hour costs, as history grows.

WITNESS_SIZES lists the numbers of old records on each side, as in `WITNESS_SIZES=5000,20000`.
"""

import json
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from statistics import median

from history import MILLION, add_grants, add_records
from rig import CONSUMER, KERFSTOK, PROVIDER, Peer, Rig, report, run, sql

SIZES = [int(size) for size in os.environ.get("WITNESS_SIZES", "100000,10000000").split(",")]
NEW_RECORDS, REPEATS = 1000, 5


class Meter:
    """Relays connections to a port on loopback, and counts the bytes in both directions."""

    def __init__(self, rig: Rig, target: int) -> None:
        self.listener = rig.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.address = f"https://localhost:{self.listener.getsockname()[1]}"
        self.sizes: list[int] = []
        threading.Thread(target=self.accept, args=[target], daemon=True).start()

    def accept(self, target: int) -> None:
        with suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                server = socket.create_connection(("127.0.0.1", target))
                for source, sink in ((client, server), (server, client)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self.copy, args=[source, sink], daemon=True).start()

    def copy(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.sizes.append(len(data))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def append(peers: list[Peer], first: int, last: int) -> None:
    with ThreadPoolExecutor() as threads:
        list(threads.map(partial(add_records, first, last), [peer.url for peer in peers]))
    for peer in peers:
        peer.await_seal()


def reconcile(consumer: Peer, meter: Meter, expected: int) -> tuple[float, int]:
    """The seconds and the bytes of one run, which must match the expected number of calls."""
    meter.sizes.clear()
    started = time.monotonic()
    theirs = ("--peer", PROVIDER, "--manager", meter.address)
    output = run(KERFSTOK, "reconcile", *theirs, "--from", "1h", "--format", "json", cwd=consumer.folder)
    seconds = time.monotonic() - started

    if json.loads(output)["matched"] != expected:
        raise RuntimeError(f"reconcile gave {output[:1000]}")
    return seconds, sum(meter.sizes)


def witness(rig: Rig) -> None:
    if max(SIZES) > 19 * MILLION:
        raise ValueError("the made-up history has room for 19 million records")

    consumer = Peer(rig, CONSUMER, rig.database(), seal={"interval": "1s"})
    provider = Peer(rig, PROVIDER, rig.database(), seal={"interval": "1s"})
    add_grants(consumer.url, incoming=False)
    add_grants(provider.url, incoming=True)
    meter = Meter(rig, provider.ports["manager"])

    filled = 0
    costs = []
    for size in sorted(SIZES):
        append([consumer, provider], filled + 1, size)
        filled = max(filled, size)

        sql(consumer.url, "DELETE FROM reconciliation_places", "DELETE FROM kept_checkpoints")
        seconds, moved = reconcile(consumer, meter, 0)
        report(f"The first `reconcile --from 1h` at {size:,}", f"{seconds:.2f} s; {moved / 1000:,.0f} kB")

        runs = []
        for _ in range(REPEATS):
            append([consumer, provider], filled + 1, filled + NEW_RECORDS)
            filled += NEW_RECORDS
            runs.append(reconcile(consumer, meter, NEW_RECORDS))

        seconds, kilobytes = median(it[0] for it in runs), median(it[1] for it in runs) / 1000
        costs.append((seconds, kilobytes))
        report(
            f"A later one at {size:,}, with {NEW_RECORDS:,} new calls",
            f"{seconds:.2f} s, {seconds / costs[0][0]:.2f}×; {kilobytes:,.0f} kB, {kilobytes / costs[0][1]:.2f}×",
        )

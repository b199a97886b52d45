"""Calls through both gateways, beside two nginxes that log nothing."""

import os
import re
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from chart import draw
from commits import pgbench
from rig import CONSUMER, KERFSTOK, PROVIDER, Peer, Rig, free_port, megabytes, report, run, sql

SECONDS, ROUNDS = 3, 7
CONNECTIONS = [1, 4, 16, 64, 256]
CHART = Path(__file__).parents[1] / "docs/images/throughput.svg"
MILLISECONDS = {"us": 0.001, "ms": 1, "s": 1000}
PROXY = 'location / {{ proxy_pass {scheme}://next; proxy_set_header Connection ""; }}'


@dataclass
class Load:
    answered: int
    per_second: float
    median: float
    p99: float


def wrk(port: int, connections: int, seconds: int = SECONDS, token: str | None = None) -> Load:
    url = f"http://127.0.0.1:{port}/{PROVIDER}/parking/hello"
    header = ["-H", f"Proxy-Authorization: Bearer {token}"] if token else []
    output = run("wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s", "--latency", *header, url)
    if "Non-2xx" in output or "Socket errors" in output:
        raise RuntimeError(f"some calls failed:\n{output}")
    times = {
        share: float(time) * MILLISECONDS[unit] for share, time, unit in re.findall(r"(\d+)% +([\d.]+)(\w+)", output)
    }
    answered, per_second = re.findall(r"(\d+) requests in", output)[0], output.split("Requests/sec:")[1].split()[0]
    return Load(int(answered), float(per_second), times["50"], times["99"])


def service(rig: Rig) -> int:
    """It is a PDP too."""
    return rig.nginx("""default_type application/json; return 200 '{"decision": true}';""")


def nginx_pair(rig: Rig, service: int) -> int:
    inway = "ssl_certificate {}; ssl_certificate_key {};".format(*rig.files(PROVIDER))
    inway += f"ssl_client_certificate {rig.root}; ssl_verify_client on; ssl_protocols TLSv1.3;"
    outway = "proxy_ssl_certificate {}; proxy_ssl_certificate_key {};".format(*rig.files(CONSUMER))
    outway += f"proxy_ssl_trusted_certificate {rig.root}; proxy_ssl_verify on; proxy_ssl_name localhost;"
    port = rig.nginx(inway + PROXY.format(scheme="http"), service, tls=True)
    return rig.nginx(outway + "proxy_ssl_protocols TLSv1.3;" + PROXY.format(scheme="https"), port)


def floor_pair(rig: Rig, service: int) -> int:
    """Two gateways that do nothing but commit and forward."""
    following = service
    for role, peer in (("inway", PROVIDER), ("outway", CONSUMER)):
        port = free_port()
        arguments = [role, str(port), str(following), rig.root, *rig.files(peer), rig.database()]
        rig.spawn([os.environ["FLOOR"], *arguments], rig.folder, port)
        following = port
    return following


class Gateways:
    """Two Peers with a real contract, each with its own database."""

    def __init__(
        self,
        rig: Rig,
        service: int,
        *,
        outway: dict[str, Any] | None = None,
        parking: dict[str, Any] | None = None,
        sqlite: bool = False,
        pdp: bool = False,
        replicas: int = 1,
        binary: str = KERFSTOK,
        token: str | None = None,
    ) -> None:
        """`outway` and `parking` are further settings of the Outway and the Service. `token` goes with each call."""
        self.token = token
        self.urls = [f"sqlite://{rig.folder}/{name}.db" if sqlite else rig.database() for name in ("out", "in")]
        address = f"http://127.0.0.1:{service}"
        more: dict[str, Any] = {"pdp": {"url": address}} if pdp else {}
        services = {"parking": {"url": address} | (parking or {})}
        self.inway = Peer(rig, PROVIDER, self.urls[1], binary=binary, inway={"services": services}, **more)
        self.outways = [Peer(rig, CONSUMER, self.urls[0], binary=binary, outway=outway or {}) for _ in range(replicas)]
        requested = self.outways[0].command("contract", "request", PROVIDER, "parking", "--manager", self.inway.manager)
        self.inway.command("contract", "accept", requested["contracts"][0]["hash"])
        self.answered = 0
        self.load(256, 1)

    def load(self, connections: int, seconds: int = SECONDS) -> Load:
        def share(outway: Peer) -> Load:
            return wrk(outway.ports["outway"], connections // len(self.outways), seconds, self.token)

        with ThreadPoolExecutor() as threads:
            loads = list(threads.map(share, self.outways))
        answered, per_second = sum(load.answered for load in loads), sum(load.per_second for load in loads)
        self.answered += answered
        return Load(answered, per_second, median(load.median for load in loads), max(load.p99 for load in loads))

    def finish(self) -> None:
        """Fails unless as many calls as were answered have their record in both logs."""
        for peer in (*self.outways, self.inway):
            peer.stop()
        if self.urls[0].startswith("sqlite"):
            outgoing, incoming = (url.removeprefix("sqlite://") for url in self.urls)
            with closing(sqlite3.connect(outgoing)) as database:
                database.execute("ATTACH ? AS other", [incoming])
                (both,) = database.execute(
                    "SELECT count(*) FROM records JOIN other.records USING (transaction_id)"
                ).fetchone()
        else:
            server = self.urls[1].replace("'", "''")
            theirs = f"dblink('{server}', 'SELECT transaction_id FROM records') AS theirs (transaction_id uuid)"
            query = f"SELECT count(*) FROM records JOIN {theirs} USING (transaction_id)"
            both = int(sql(self.urls[0], "CREATE EXTENSION dblink", query))
        if both < self.answered:
            raise RuntimeError(f"{self.answered} calls were answered, and only {both} have both records")


def throughput(rig: Rig) -> None:
    port = service(rig)
    baseline, floor, gateways = nginx_pair(rig, port), floor_pair(rig, port), Gateways(rig, port)
    empty = size_of(gateways.inway)
    for pair in (floor, baseline):
        wrk(pair, 256, 2)
    lines: dict[str, list[float]] = {"Kerfstok": [], "nginx": []}
    for connections in reversed(CONNECTIONS):
        rounds = [
            (gateways.load(connections), wrk(floor, connections), wrk(baseline, connections)) for _ in range(ROUNDS)
        ]
        ours, least, theirs = zip(*rounds, strict=True)
        rates = [[load.per_second for load in side] for side in (ours, least, theirs)]
        report(f"Calls/s at {connections} connections", compared(",.0f", *rates))
        lines["Kerfstok"].insert(0, median(rates[0]))
        lines["nginx"].insert(0, median(rates[2]))
        if connections == 256:
            report("p99, ms", compared(".1f", *([load.p99 for load in side] for side in (ours, least, theirs))))
            peaks = [megabytes(peer.process.pid, "VmHWM") for peer in (gateways.outways[0], gateways.inway)]
            report("Peak memory", "Outway {:.0f} MB; Inway {:.0f} MB".format(*peaks))
        if connections == 1:
            commit = 1000 / median(pgbench(rig, 1) for _ in range(ROUNDS))
            medians = [[load.median for load in side] for side in (ours, least)]
            result = compared(".3f", *medians, [load.median + 2 * commit for load in theirs])
            report(f"Median in ms, with two commits of {commit:.3f} in the baseline", result)
    draw(CHART, CONNECTIONS, lines)
    gateways.inway.await_seal()
    size, records = (now - before for now, before in zip(size_of(gateways.inway), empty, strict=True))
    report("Disk per record", f"{size / records:.0f} bytes")
    gateways.finish()


def compared(style: str, *sides: list[float]) -> str:
    """Takes the rounds of Kerfstok, the floor and the baseline."""
    ours, floor, baseline = sides

    def beside_baseline(side: list[float]) -> str:
        ratios = [value / base for value, base in zip(side, baseline, strict=True)]
        return f"{median(side):{style}}, {median(ratios):.2f}× ({min(ratios):.2f} to {max(ratios):.2f})"

    return f"{beside_baseline(ours)}; floor {beside_baseline(floor)}; baseline {median(baseline):{style}}"


def size_of(peer: Peer) -> list[int]:
    query = "SELECT pg_database_size(current_database()), count(*) FROM records"
    return [int(number) for number in sql(peer.url, query).split("|")]


def setups(rig: Rig) -> None:
    port = service(rig)

    def measure(name: str, gateways: Gateways) -> None:
        report(f"Calls/s, {name}", f"{median(gateways.load(256, 2).per_second for _ in range(ROUNDS)):,.0f}")
        gateways.finish()

    for replicas in range(1, 5):
        measure(f"{replicas} Outway replicas", Gateways(rig, port, replicas=replicas))
    measure("HTTP/1.1 between the gateways", Gateways(rig, port, outway={"protocol": "http1"}))
    measure("SQLite", Gateways(rig, port, sqlite=True))
    measure("a PDP at the Inway", Gateways(rig, port, pdp=True))
    rig.add_synchronous_standby()
    measure("a synchronous standby", Gateways(rig, port))


def soak(rig: Rig) -> None:
    gateways, started = Gateways(rig, service(rig)), time.monotonic()
    for _ in range(10):
        load = gateways.load(256, 60)
        outway, inway = (megabytes(peer.process.pid, "VmRSS") for peer in (gateways.outways[0], gateways.inway))
        result = f"{load.per_second:,.0f} calls/s; Outway {outway:.0f} MB; Inway {inway:.0f} MB"
        report(f"After {time.monotonic() - started:.0f} s", result)
    gateways.finish()

"""What a successful call pays for failures, counts, a named application, a rate limit and a suspension.

The first two cannot be turned off. To count them too, set BASELINE to a binary that lacks them.
"""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from calls import Gateways, service
from rig import KERFSTOK, PROVIDER, RARE, Rig, cpu_seconds, report, sql

# A round is as long as `seal.interval`, so that each has its sealing and counting.
ROUNDS, SECONDS, CONNECTIONS = 7, 10, 256
TOKEN = "benchmark-token-of-an-application"


def with_everything(rig: Rig, port: int) -> Gateways:
    token = rig.folder / "client.token"
    token.write_text(TOKEN)
    client = {"token_file": str(token), "allow": [f"{PROVIDER}/parking"]}

    gateways = Gateways(
        rig, port, outway={"clients": {"bench": client}}, parking={"rate_limit": "1000000/s"}, token=TOKEN
    )
    gateways.inway.command("peer", "suspend", RARE, "--reason", "benchmark")
    return gateways


def cpu_during(gateways: Gateways, work: Callable[[], object]) -> float:
    """The seconds of both gateways, and of PostgreSQL's processes for their databases."""
    backends = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
    processes = [peer.process.pid for peer in (gateways.inway, *gateways.outways)]
    processes += [int(pid) for url in gateways.urls for pid in sql(url, backends).split()]

    before = {pid: cpu_seconds(pid) for pid in processes}
    work()
    # A connection that has ended meanwhile was an idle one.
    return sum(max(0.0, cpu_seconds(pid) - earlier) for pid, earlier in before.items())


def microseconds_per_call(gateways: Gateways) -> list[float]:
    """For each round, without what the same processes use when nobody calls."""
    time.sleep(SECONDS)
    idle = cpu_during(gateways, lambda: time.sleep(SECONDS))

    rounds = []
    for _ in range(ROUNDS):
        earlier = gateways.answered
        used = cpu_during(gateways, lambda: gateways.load(CONNECTIONS, SECONDS))
        rounds.append(1e6 * (used - idle) / (gateways.answered - earlier))
    return rounds


def overhead(rig: Rig) -> None:
    """Both pairs run at the same time, because the speed of a virtual machine drifts by more than is to be measured."""
    port = service(rig)
    on = with_everything(rig, port)
    # The same request, so that only the gateways differ.
    off = Gateways(rig, port, binary=os.environ.get("BASELINE", KERFSTOK), token=TOKEN)

    with ThreadPoolExecutor() as threads:
        rounds = list(zip(*threads.map(microseconds_per_call, (on, off)), strict=True))

    ratios = sorted(ours / theirs for ours, theirs in rounds)
    result = f"{median(ours for ours, _ in rounds):.0f} µs; {median(ratios):.3f}× ({ratios[0]:.3f} to {ratios[-1]:.3f})"
    report("CPU for a call, with all of it", result)
    on.finish()
    off.finish()

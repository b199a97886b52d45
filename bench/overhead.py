"""What a successful call pays for failures, counts, a named application, a rate limit and a suspension.

The first two cannot be turned off. To count them too, set BASELINE to a binary that lacks them.
"""

import os
from statistics import median

from calls import Gateways, service
from rig import KERFSTOK, PROVIDER, RARE, Rig, cpu_seconds, report

PAIRS, SECONDS, CONNECTIONS = 21, 2, 256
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


def microseconds_per_call(gateways: Gateways) -> tuple[float, float]:
    """Of the two gateways' CPU, and of the clock."""
    processes = [peer.process.pid for peer in (gateways.inway, *gateways.outways)]
    before = sum(map(cpu_seconds, processes))
    load = gateways.load(CONNECTIONS, SECONDS)
    used = sum(map(cpu_seconds, processes)) - before
    return 1e6 * used / load.answered, 1e6 / load.per_second


def overhead(rig: Rig) -> None:
    port = service(rig)
    on = with_everything(rig, port)
    # The same request, so that only the gateways differ.
    off = Gateways(rig, port, binary=os.environ.get("BASELINE", KERFSTOK), token=TOKEN)

    pairs = []
    for turn in range(PAIRS):
        order = (on, off) if turn % 2 else (off, on)
        measured = {gateways: microseconds_per_call(gateways) for gateways in order}
        pairs.append((measured[on], measured[off]))

    for index, measure in enumerate(("CPU of both gateways", "Time")):
        ratios = sorted(ours[index] / theirs[index] for ours, theirs in pairs)
        middle_half = f"{ratios[PAIRS // 4]:.3f} to {ratios[-1 - PAIRS // 4]:.3f}"
        cost = median(ours[index] for ours, _ in pairs)
        report(f"{measure} for a call, with all of it", f"{cost:.1f} µs; {median(ratios):.3f}× ({middle_half})")
    on.finish()
    off.finish()

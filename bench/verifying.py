"""What it costs that `serve` verifies its own history, at one and at ten million records."""

import time

from history import MILLION, add_grants, add_records
from rig import PROVIDER, Peer, Rig, cpu_seconds, megabytes, report, sql, wait_until

SECONDS = 60


def cost(rig: Rig, url: str, verify: bool) -> str:
    sql(url, "DELETE FROM verifications", "DELETE FROM turns")
    peer = Peer(rig, PROVIDER, url, seal={"verify": verify})
    postgres = int((rig.folder / "primary/postmaster.pid").read_text().split()[0])
    time.sleep(5)

    before = cpu_seconds(peer.process.pid) + cpu_seconds(postgres)
    time.sleep(SECONDS)
    used = cpu_seconds(peer.process.pid) + cpu_seconds(postgres) - before
    memory = megabytes(peer.process.pid, "VmRSS")

    if verify:
        wait_until(lambda: sql(url, "SELECT count(*) FROM verifications WHERE log = 'records'") == "1")
    peer.stop()
    return f"{100 * used / SECONDS:.1f}% of a core; {memory:.0f} MB"


def verifying(rig: Rig) -> None:
    url = rig.database()
    Peer(rig, PROVIDER, url).stop()
    add_grants(url, incoming=True)

    for first, last in ((1, MILLION), (MILLION + 1, 10 * MILLION)):
        add_records(first, last, url)
        sealing = Peer(rig, PROVIDER, url)
        sealing.await_seal()
        sealing.stop()
        sql(url, "CHECKPOINT")

        report(f"An idle Peer and its PostgreSQL at {last:,}, not verifying", cost(rig, url, verify=False))
        report(f"The same at {last:,}, verifying", cost(rig, url, verify=True))

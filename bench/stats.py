"""`stats` and the console's chart over a year of records. RECORDS in the environment sets how many."""

import http.client
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from statistics import median

from history import GRANTS, MILLION, TOKEN
from rig import KERFSTOK, PROVIDER, Peer, Rig, report, sql, wait_until

RECORDS = int(os.environ.get("RECORDS", 10 * MILLION))
YEAR, PEERS, REPEATS = 365 * 86_400, 200, 3
START = int(time.time()) - YEAR
# Both ends lie within an hour, whose records must then be read.
PERIOD = ("--from", str(START + 1234), "--until", str(START + YEAR - 1234))


def fill(url: str) -> None:
    """No two grants have the same Peer and Service, and all are equally busy. That gives the largest counts."""
    sql(
        url,
        f"""INSERT INTO routes SELECT n, sha256(replace(everything::text, ' ', '')::bytea), true,
        grant_hash, service, caller, NULL, '{PROVIDER}'
        FROM generate_series(0, {GRANTS - 1}) AS n,
        LATERAL (SELECT '$1$3$grant' || n AS grant_hash, 'service-' || n / {PEERS} AS service,
            '00000008' || lpad((n % {PEERS})::text, 12, '0') AS caller) AS route,
        json_build_array(ARRAY[grant_hash, service], ARRAY[caller, NULL], ARRAY['{PROVIDER}', NULL], NULL)
            AS everything""",
        f"""INSERT INTO records SELECT moment, moment / {MILLION}, abs(hashint8(n) % {GRANTS}),
        lpad(to_hex(n), 32, '0')::uuid
        FROM generate_series(1::bigint, {RECORDS}) AS n,
        LATERAL (SELECT {START * MILLION} + n * {YEAR * MILLION // RECORDS} AS moment) AS arrival;
        UPDATE heads SET position = (SELECT max(position) FROM records) WHERE log = 'records'""",
        "VACUUM ANALYZE",
    )


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def command(peer: Peer, by: str, repeats: int = REPEATS) -> str:
    """The total must be the database's own."""
    output = peer.folder / "stats.csv"

    def ask() -> None:
        arguments = ("stats", "--by", by, *PERIOD, "--format", "csv")
        with output.open("wb") as file:
            zone = {"TZ": "Europe/Amsterdam"}
            subprocess.run([KERFSTOK, *arguments], cwd=peer.folder, env=zone, stdout=file, check=True)

    taken = median(seconds(ask) for _ in range(repeats))
    rows = output.read_text().splitlines()[1:]
    total = sum(int(row.rpartition(";")[2].strip('"')) for row in rows)
    in_period = f"SELECT count(*) FROM records WHERE created_at >= {PERIOD[1]} AND created_at < {PERIOD[3]}"
    if str(total) != sql(peer.url, in_period):
        raise RuntimeError(f"stats --by {by} counted {total}")
    return f"{taken:.2f} s; {len(rows):,} rows"


def get(peer: Peer, target: str) -> None:
    connection = http.client.HTTPConnection("127.0.0.1", peer.ports["admin"])
    connection.request("GET", target, headers={"Authorization": f"Bearer {TOKEN}"})
    response = connection.getresponse()
    response.read()
    if response.status != 200:
        raise RuntimeError(f"{target} gave {response.status}")


def stats(rig: Rig) -> None:
    url, token = rig.database(), rig.folder / "admin.token"
    token.write_text(TOKEN)
    admin = {"tokens": [{"name": "bench", "file": str(token), "scopes": ["records"]}]}
    stopped = Peer(rig, PROVIDER, url)
    stopped.stop()
    fill(url)
    report(f"`stats --by peer` at {RECORDS:,}, before anything is counted", command(stopped, "peer", repeats=1))

    peer = Peer(rig, PROVIDER, url, admin=admin, seal={"verify": False})
    counted = "SELECT (SELECT position FROM counted_through) = max(position) FROM records"
    taken = seconds(lambda: wait_until(lambda: sql(url, counted) == "t", 1800, pause=0.5))
    size = int(sql(url, "SELECT pg_total_relation_size('hourly_counts')")) / 1e6
    report("Counting them, while they are sealed", f"{taken:.0f} s; {size:.0f} MB")
    peer.await_seal()

    for by in ("peer", "service,day", "peer,service,month", "peer,service,day"):
        report(f"`stats --by {by}`", command(peer, by))
    for target in ("/v1/stats?by=peer,month", "/?days=365&by=peer"):
        report(f"`{target}`", f"{median(seconds(partial(get, peer, target)) for _ in range(REPEATS)):.2f} s")

"""Paging, the console, `verify` and `reconcile` at one and at ten million records."""

import http.client
import json
import subprocess
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from statistics import median

from rig import CONSUMER, KERFSTOK, PRINCIPAL, PROVIDER, RARE, Peer, Rig, megabytes, report, sql, wait_until

MILLION, GRANTS, REPEATS = 1_000_000, 2000, 21
PER_SECOND, TOKEN = 10, "benchmark"
START = int(time.time()) - 20 * MILLION // PER_SECOND


def add_grants(url: str, incoming: bool) -> None:
    """Grant 1 is the rare Peer's, and one in 50 has a delegator."""
    sql(
        url,
        f"""INSERT INTO routes SELECT n, sha256(replace(everything::text, ' ', '')::bytea), {incoming},
        grant_hash, service, caller, delegator, '{PROVIDER}'
        FROM generate_series(1, {GRANTS}) AS n,
        LATERAL (SELECT '$1$3$grant' || n AS grant_hash, 'service-' || n % 40 AS service,
            CASE n WHEN 1 THEN '{RARE}' ELSE '{CONSUMER}' END AS caller,
            CASE n % 50 WHEN 0 THEN '{PRINCIPAL}' END AS delegator) AS route,
        json_build_array(ARRAY[grant_hash, service], ARRAY[caller, delegator], ARRAY['{PROVIDER}', NULL], NULL)
            AS everything""",
    )


def add_records(first: int, last: int, url: str) -> None:
    """The busiest grant has a fifth of the records, and the first ten records are the rare Peer's."""
    share = "(hashint8(n) & 1048575) / 1048576.0::float8"
    sql(
        url,
        f"""INSERT INTO records SELECT {START}000000 + n * {MILLION // PER_SECOND}, {START} + n / {PER_SECOND},
        CASE WHEN n <= 10 THEN 1 ELSE 2 + floor({GRANTS - 1} * ({share}) ^ 5) END, lpad(to_hex(n), 32, '0')::uuid
        FROM generate_series({first}::bigint, {last}) AS n;
        UPDATE heads SET position = (SELECT max(position) FROM records) WHERE log = 'records'""",
        "VACUUM ANALYZE",
    )


def pages(rig: Rig, provider: Peer) -> dict[str, float]:
    """The milliseconds for a page of each kind, in the slower of the two orders."""

    def get(connection: http.client.HTTPSConnection, query: str) -> tuple[float, str]:
        started = time.perf_counter()
        connection.request("GET", f"/v1/logs?limit=100&{query}")
        body = connection.getresponse().read()
        return (time.perf_counter() - started) * 1000, json.loads(body)["pagination"]["next_cursor"]

    readers = {
        peer: http.client.HTTPSConnection("localhost", provider.ports["manager"], context=rig.tls(peer))
        for peer in (CONSUMER, PRINCIPAL, RARE)
    }
    long_ago = START + MILLION // PER_SECOND // 2
    cases = {
        "a Peer with most records": (CONSUMER, ""),
        "a Peer with 10 old records": (RARE, ""),
        "a delegator": (PRINCIPAL, ""),
        "a quiet grant": (CONSUMER, f"grant_hash=$1$3$grant{GRANTS - 1}"),
        "a filter that matches nothing": (CONSUMER, "service_name=none"),
        "a narrow window long ago": (CONSUMER, f"after={long_ago}&before={long_ago + 30}"),
        "a deep cursor": (CONSUMER, "cursor=" + get(readers[CONSUMER], f"before={long_ago}")[1]),
    }
    return {
        name: max(
            median(get(readers[peer], f"{query}&sort_order=SORT_ORDER_{order}")[0] for _ in range(REPEATS))
            for order in ("ASCENDING", "DESCENDING")
        )
        for name, (peer, query) in cases.items()
    }


def console(provider: Peer, last: int) -> dict[str, float]:
    """The milliseconds for each page of the console."""
    counted = "SELECT (SELECT position FROM counted_through) = max(position) FROM records"
    wait_until(lambda: sql(provider.url, counted) == "t", 600)
    connection = http.client.HTTPConnection("127.0.0.1", provider.ports["admin"])

    def get(target: str) -> float:
        started = time.perf_counter()
        connection.request("GET", target, headers={"Authorization": f"Bearer {TOKEN}"})
        response = connection.getresponse()
        response.read()
        if response.status != 200:
            raise RuntimeError(f"{target} gave {response.status}")
        return (time.perf_counter() - started) * 1000

    story, long_ago = f"/transactions/{uuid.UUID(int=last // 2)}", START + MILLION // PER_SECOND // 2
    filters = ("", f"peer={RARE}", f"peer={PRINCIPAL}", "service=none", "direction=outgoing", f"until={long_ago}")
    targets = [
        "/",
        "/?days=30&by=peer",
        story,
        f"{story}?with={CONSUMER}",
        "/search?q=service",
        f"/search?q={'f' * 32}",
    ]
    targets += [f"/records?{it}" for it in filters] + ["/decisions?outcome=deny", "/reconciliations", "/contracts"]
    return {target: median(get(target) for _ in range(REPEATS)) for target in targets}


def timed(peer: Peer, expected: int, *arguments: str) -> str:
    """Runs a command, whose report must be clean and name the expected number."""
    started, peak = time.monotonic(), 0.0
    with tempfile.TemporaryFile() as file:
        child = subprocess.Popen([KERFSTOK, *arguments, "--format", "json"], cwd=peer.folder, stdout=file)
        # The kernel's own account of a child starts from the size of this process.
        while child.poll() is None:
            with suppress(IndexError):
                peak = megabytes(child.pid, "VmHWM")
            time.sleep(0.05)
        file.seek(0)
        output = file.read()
    if child.returncode != 0 or str(expected).encode() not in output:
        raise RuntimeError(f"{arguments[0]} gave {output[:1000]!r}")
    return f"{time.monotonic() - started:.1f} s; {peak:.0f} MB"


def history(rig: Rig) -> None:
    consumer, token = Peer(rig, CONSUMER, rig.database()), rig.folder / "admin.token"
    token.write_text(TOKEN)
    tokens = [{"name": "bench", "file": str(token), "scopes": ["records", "decisions", "contracts"]}]
    provider = Peer(rig, PROVIDER, rig.database(), admin={"tokens": tokens, "managers": {CONSUMER: consumer.manager}})
    add_grants(consumer.url, incoming=False)
    add_grants(provider.url, incoming=True)
    times = []
    for first, last in ((1, MILLION), (MILLION + 1, 10 * MILLION)):
        with ThreadPoolExecutor() as threads:
            list(threads.map(partial(add_records, first, last), [consumer.url, provider.url]))
        consumer.await_seal()
        provider.await_seal()
        times.append(pages(rig, provider))
        for name, milliseconds in times[-1].items():
            report(f"A page at {last:,}, {name}", f"{milliseconds:.2f} ms; {milliseconds / times[0][name]:.2f}×")
        for target, milliseconds in console(provider, last).items():
            report(f"The console at {last:,}, `{target}`", f"{milliseconds:.1f} ms")
        report(f"`verify` at {last:,}", timed(provider, last, "verify"))
        theirs = ("--peer", PROVIDER, "--manager", provider.manager)
        report(f"`reconcile` at {last:,}", timed(consumer, last - 10, "reconcile", *theirs))

"""Proofs at ten million records: how long one takes, what they cost on disk, and how fast an older log catches up."""

import http.client
import json
import random
import time
import uuid
from statistics import median

from history import MILLION, add_grants, add_records
from rig import CONSUMER, PRINCIPAL, PROVIDER, Peer, Rig, report, sql, wait_until

RECORDS = 10 * MILLION
REPEATS = 101
BLOCKS = "SELECT count(*) FROM tree_blocks"


def time_proofs(rig: Rig, provider: Peer, reader: str, name: str) -> None:
    connection = http.client.HTTPSConnection("localhost", provider.ports["manager"], context=rig.tls(reader))
    milliseconds: dict[str, list[float]] = {}

    def get(kind: str, target: str) -> bytes:
        started = time.perf_counter()
        connection.request("GET", f"/v1/logs/{target}")
        response = connection.getresponse()
        body = response.read()
        milliseconds.setdefault(kind, []).append((time.perf_counter() - started) * 1000)
        if response.status != 200:
            raise RuntimeError(f"{target} gave {body[:500]!r}")
        return body

    size = 1024 * int(sql(provider.url, f"{BLOCKS} WHERE tree = 'peer:{reader}'"))
    for index in random.Random(1).sample(range(1, size), REPEATS):
        [proved] = json.loads(get("inclusion by index", f"proof?index={index}"))["records"]
        transaction = uuid.UUID(proved["record"]["transaction_id"])
        [again] = json.loads(get("inclusion by Transaction ID", f"proof?transaction_id={transaction}"))["records"]
        if again != proved or not json.loads(get("consistency", f"consistency?size={index}"))["path"]:
            raise RuntimeError(f"the proofs at {index} do not agree")

    for kind, times in milliseconds.items():
        report(f"A proof for {name}, {kind}", f"median {median(times):.1f} ms; slowest {max(times):.1f} ms")


def proofs(rig: Rig) -> None:
    url = rig.database()
    Peer(rig, PROVIDER, url).stop()
    add_grants(url, incoming=True)
    add_records(1, RECORDS, url)
    provider = Peer(rig, PROVIDER, url)
    provider.await_seal()

    disk = int(sql(url, "SELECT pg_total_relation_size('tree_blocks')"))
    report("Disk for proofs, with indexes", f"{disk / RECORDS:.2f} bytes a record")
    time_proofs(rig, provider, CONSUMER, "a Peer with most records")
    time_proofs(rig, provider, PRINCIPAL, "a delegator")

    provider.stop()
    blocks = sql(url, BLOCKS)
    sql(url, "DELETE FROM tree_blocks")
    started = time.monotonic()
    Peer(rig, PROVIDER, url)
    wait_until(lambda: sql(url, BLOCKS) == blocks, 3600, pause=2)
    report(f"Catching up on {RECORDS:,} records in the background", f"{time.monotonic() - started:.0f} s")

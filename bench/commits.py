"""Records and decisions into PostgreSQL, beside one INSERT for each commit."""

import http.client
import json
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from typing import Any

from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
from rig import CONSUMER, PROVIDER, Peer, Rig, postgres_program, report, run, sql

SECONDS, PAIRS, CLIENTS = 3, 3, 64
EXPORTS, BATCH = 128, 512
PLAIN_RECORDS = """CREATE TABLE plain (id bigserial PRIMARY KEY, transaction_id uuid, direction text, grant_hash text,
    source jsonb, destination jsonb, service_name text, created_at timestamptz);
    CREATE INDEX ON plain (transaction_id)"""
PLAIN_RECORD = f"""INSERT INTO plain VALUES (DEFAULT, gen_random_uuid(), 'DIRECTION_OUTGOING', '$1$3${"a" * 86}',
    '{{"type": "SOURCE_TYPE_SOURCE", "outway_peer_id": "{CONSUMER}"}}',
    '{{"type": "DESTINATION_TYPE_DESTINATION", "service_peer_id": "{PROVIDER}"}}', 'parking', now())"""


def pgbench(rig: Rig, clients: int, table: str = PLAIN_RECORDS, insert: str = PLAIN_RECORD) -> float:
    """Gives the commits a second."""
    url = rig.database()
    sql(url, table)
    options = ("-n", "-M", "prepared", "-c", clients, "-T", SECONDS, "-f", "-")
    return float(run(postgres_program("pgbench"), *options, url, input=insert).split("tps = ")[1].split()[0])


def compare(measure: str, ours: Callable[[], float], baseline: Callable[[], float]) -> None:
    pairs = [(ours(), baseline()) for _ in range(PAIRS)]
    own, theirs = (median(side) for side in zip(*pairs, strict=True))
    report(measure, f"{own:,.0f}; pgbench {theirs:,.0f}; {median(a / b for a, b in pairs):.1f}×")


def writer(rig: Rig) -> None:
    def write(tasks: int) -> float:
        return float(run(os.environ["WRITER"], rig.database(), tasks, SECONDS))

    for tasks in (CLIENTS, 1024):
        compare(f"Records/s from {tasks} tasks", partial(write, tasks), partial(pgbench, rig, CLIENTS))


def decision() -> dict[str, Any]:
    """A kibibyte of JSON."""
    request = {
        "subject": {"type": "user", "id": os.urandom(8).hex()},
        "action": {"name": "read"},
        "resource": {"type": "permit", "id": os.urandom(8).hex()},
        "context": {"note": os.urandom(305).hex()},
    }
    record = {"event_name": "adl.access_evaluation", "timestamp": time.time_ns() // 1_000_000}
    record |= {"trace_id": os.urandom(16).hex(), "span_id": os.urandom(8).hex()}
    return record | {"body": {"adl.core.request": request, "adl.core.response": {"decision": True}}}


def fill(target: Any, value: object) -> None:
    """Writes JSON into an OTLP AnyValue."""
    if isinstance(value, dict):
        for key, member in value.items():
            fill(target.kvlist_value.values.add(key=key).value, member)
    else:
        setattr(target, "bool_value" if isinstance(value, bool) else "string_value", value)


def export() -> bytes:
    request = ExportLogsServiceRequest()
    logs = request.resource_logs.add().scope_logs.add().log_records
    for record in (decision() for _ in range(BATCH)):
        log = logs.add(event_name=record["event_name"], time_unix_nano=record["timestamp"] * 1_000_000)
        log.trace_id, log.span_id = bytes.fromhex(record["trace_id"]), bytes.fromhex(record["span_id"])
        fill(log.body, record["body"])
    return bytes(request.SerializeToString())


def decisions(rig: Rig) -> None:
    exports, (certificate, key) = [export() for _ in range(EXPORTS)], rig.files(PROVIDER)

    def ours() -> float:
        listener = {"certificate": certificate, "key": key, "client_ca": [rig.root]}
        peer, tls = Peer(rig, PROVIDER, rig.database(), decision_log=listener), rig.tls(CONSUMER)

        def emit(bodies: list[bytes]) -> None:
            connection = http.client.HTTPSConnection("localhost", peer.ports["decision_log"], context=tls)
            for body in bodies:
                connection.request("POST", "/v1/logs", body, {"Content-Type": "application/x-protobuf"})
                connection.getresponse().read()

        started = time.monotonic()
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(emit, [exports[first::4] for first in range(4)]))
        elapsed = time.monotonic() - started
        peer.stop()
        if (stored := int(sql(peer.url, "SELECT count(*) FROM decisions"))) != EXPORTS * BATCH:
            raise RuntimeError(f"{stored} of {EXPORTS * BATCH} decisions were stored")
        return stored / elapsed

    table = "CREATE TABLE plain (id bigserial PRIMARY KEY, record jsonb)"
    insert = f"INSERT INTO plain (record) VALUES ('{json.dumps(decision())}')"
    compare("Decisions/s by OTLP", ours, partial(pgbench, rig, CLIENTS, table, insert))

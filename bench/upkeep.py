"""Purging, sealing and counting beside a writer, at ten million records, under every kind of stale statistics.

PostgreSQL's auto_explain logs the plan of each statement that Kerfstok really runs, also inside triggers.
"""

import http.client
import json
import re
import sqlite3
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

from rig import CONSUMER, KERFSTOK, PROVIDER, Peer, Rig, report, run, sql

RECORDS, DECISIONS, ROUTES, LATE_ARRIVALS = 10_000_000, 1_000_000, 50_000, 100_000
DAY, NOW = 86_400, int(time.time())
# Each purge takes one slice: the rows of one old day, with twelve grants of their own.
SLICES, SLICE_ROWS, SLICE_GRANTS, OLDEST_DAYS = 24, 2400, 12, 400
# Sealing reads 4,000 records at once, and no statement has a reason to read many more.
MAX_ROWS, MAX_PAGES = 10_000, 40_000
TABLES = ("records", "routes", "late_arrivals", "decisions", "decision_keys")
STATISTICS = ("fresh", "never analysed", "analysed when empty", "analysed when emptied", "tiny", "one route")
EXPLAIN = ("log_min_duration = 0", "log_analyze = on", "log_buffers = on", "log_timing = off", "log_format = json")


class Log:
    """A Peer's database, of either kind, which is filled directly."""

    def __init__(self, rig: Rig, url: str) -> None:
        self.rig, self.url, self.is_sqlite = rig, url, url.startswith("sqlite")
        self.purges = 0

    def execute(self, *statements: str) -> None:
        if not self.is_sqlite:
            sql(self.url, "SET session_replication_role = replica", "SET synchronous_commit = off", *statements)
            return
        with closing(sqlite3.connect(self.url.removeprefix("sqlite://"))) as database:
            database.executescript(";".join(["PRAGMA synchronous = OFF", "PRAGMA cache_size = -1000000", *statements]))

    def insert(self, table: str, count: int, columns: str) -> str:
        if self.is_sqlite:
            numbers = f"(WITH RECURSIVE s(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s LIMIT {count}) SELECT n FROM s)"
        else:
            numbers = f"generate_series(0::bigint, {count - 1}) AS n"
        return f"INSERT INTO {table} SELECT {columns} FROM {numbers}"

    def bytes_of(self, number: str, kind: str = "bytea") -> str:
        if self.is_sqlite:
            # Scattered as real IDs are, for in SQLite the calls wait for each page that a purge writes.
            return f"CAST(printf('%016x', {number} * 2654435761 % 4294967296) AS blob)"
        return f"lpad(to_hex({number}), 32, '0')::uuid" if kind == "uuid" else f"int8send({number})"

    def add(self, records: int, decisions: int, second: str, route: str) -> None:
        """`second` and `route` are expressions in the row's number `n`."""
        position = f"({second}) * 1000000 + n % 1000000"
        key = "x'0000000000000007'" if self.is_sqlite else "int8send(7)"
        facets = "NULL, NULL, NULL, NULL, n % 1000, NULL, NULL"
        self.execute(
            self.insert("records", records, f"{position}, {second}, {route}, {self.bytes_of('n', 'uuid')}, NULL"),
            self.insert(
                "decisions",
                decisions,
                f"""{position}, ({second}) * 1000, {facets}, {self.bytes_of("n")}, {key},
                '{{"timestamp":' || ({second}) * 1000 || '}}'""",
            ),
            self.insert("decision_keys", decisions, f"7, ({second}) * 1000, {position}"),
            *(f"UPDATE heads SET position = (SELECT max(position) FROM {it}) WHERE log = '{it}'" for it in TABLES[::3]),
        )

    def add_routes(self) -> None:
        names = f"'$1$3$grant' || n, 'parking', '{CONSUMER}', NULL, '{PROVIDER}', NULL, NULL"
        self.execute(self.insert("routes", ROUTES, f"n, {self.bytes_of('n')}, true, {names}"))

    def fill(self) -> None:
        """One route has nearly all records, which is what misleads a planner most."""
        peer = self.start()
        peer.stop()
        self.add_routes()

        old, ended = SLICES * SLICE_ROWS, SLICES * SLICE_GRANTS
        day = f"{NOW - OLDEST_DAYS * DAY} + n / {SLICE_ROWS} * {DAY}"
        self.add(old, old, day, f"n / {SLICE_ROWS} * {SLICE_GRANTS} + n % {SLICE_GRANTS}")
        self.purge(peer, days=2 * OLDEST_DAYS)

        route = f"CASE WHEN n < {ROUTES - ended} THEN {ended} + n ELSE {ended} END"
        self.add(RECORDS, DECISIONS, f"{NOW - 100 * DAY} + n / 10", route)
        arrival = (NOW - 100 * DAY) * 1_000_000
        last = f"CASE WHEN n < 2000 THEN 1 ELSE {arrival} END"
        self.execute(self.insert("late_arrivals", LATE_ARRIVALS, f"n, 0, 1, {last}"))
        self.purge(peer, days=2 * OLDEST_DAYS)

    def start(self) -> Peer:
        certificate, key = self.rig.files(PROVIDER)
        token = self.rig.folder / "admin.token"
        token.write_text("benchmark")
        return Peer(
            self.rig,
            PROVIDER,
            self.url,
            txlog_api={"certificate": certificate, "key": key, "client_ca": [self.rig.root]},
            admin={"tokens": [{"name": "bench", "file": str(token), "scopes": ["records"]}]},
            seal={"interval": "1s"},
        )

    def purge(self, peer: Peer, days: float) -> None:
        """It seals first."""
        retention = {f"KERFSTOK_RETENTION__{log}": f"{int(days * 24)}h" for log in ("RECORDS", "DECISIONS")}
        # The made-up history ends long ago, so nothing in it confirms the clock.
        run(KERFSTOK, "purge", "--trust-clock", cwd=peer.folder, env=retention)

    def purge_beside_a_writer(self) -> str:
        """Purges the next slice, while records are committed one after the other."""
        self.purges += 1
        nearly_all = (NOW - 100 * DAY + (RECORDS - 6000) // 10) * 1_000_000
        self.execute(f"UPDATE counted_through SET position = {nearly_all}")
        peer = self.start()
        connection = connect(self.rig, peer)
        commit(connection)

        with ThreadPoolExecutor() as threads:
            started = time.monotonic()
            purge = threads.submit(self.purge, peer, OLDEST_DAYS - self.purges + 0.5)
            commits = [commit(connection)]
            while not purge.done():
                time.sleep(0.01)
                commits.append(commit(connection))
        peer.stop()

        purge.result()
        refused = sum(status != 204 for status, _ in commits)
        slowest = max(seconds for _, seconds in commits) * 1000
        return (
            f"the purge took {time.monotonic() - started:.1f} s; "
            f"slowest of {len(commits)} commits {slowest:.0f} ms; {refused} refused"
        )


def connect(rig: Rig, peer: Peer) -> http.client.HTTPSConnection:
    return http.client.HTTPSConnection("localhost", peer.ports["txlog_api"], context=rig.tls(PROVIDER))


def commit(connection: http.client.HTTPSConnection) -> tuple[int, float]:
    record = {
        "transaction_id": str(uuid.uuid4()),
        "direction": "DIRECTION_INCOMING",
        "grant_hash": "$1$3$live",
        "service_name": "parking",
        "source": {"type": "SOURCE_TYPE_SOURCE", "outway_peer_id": CONSUMER},
        "destination": {"type": "DESTINATION_TYPE_DESTINATION", "service_peer_id": PROVIDER},
        "created_at": int(time.time()),
    }
    started = time.monotonic()
    connection.request("POST", "/v1/logs", json.dumps({"records": [record]}), {"Content-Type": "application/json"})
    response = connection.getresponse()
    response.read()
    return response.status, time.monotonic() - started


def set_statistics(url: str, kind: str) -> None:
    """Writes into the catalogue what an ANALYZE at an earlier time would have left, so that one filling serves all."""
    for table in TABLES:
        ours = f"'{table}'::regclass"
        family = f"oid = {ours} OR oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = {ours})"
        forget = f"DELETE FROM pg_statistic WHERE starelid = {ours}"
        sql(
            url,
            f"ALTER TABLE {table} SET (autovacuum_enabled = off)",
            "SET default_statistics_target = 10",
            f"ANALYZE {table}",
        )

        if kind in ("tiny", "one route"):
            rows = 3 if kind == "tiny" else 5000
            of_one_route = f"WHERE route_id = {SLICES * SLICE_GRANTS}" if table == "records" else ""
            sizes = "SELECT relpages, reltuples FROM pg_class WHERE relname = 'earlier'"
            sql(
                url,
                f"CREATE TABLE earlier AS SELECT * FROM {table} {of_one_route} LIMIT {rows}",
                "ANALYZE earlier",
                forget,
                f"UPDATE pg_statistic SET starelid = {ours} WHERE starelid = 'earlier'::regclass",
                f"UPDATE pg_class SET (relpages, reltuples) = ({sizes}), relallvisible = 0 WHERE {family}",
                "DROP TABLE earlier",
            )
        elif kind != "fresh":
            # A table that was emptied keeps its pages, and the planner then takes each of them to hold no rows.
            pages = "relpages" if kind == "analysed when emptied" else 0
            rows = -1 if kind == "never analysed" else 0
            sql(url, forget, f"UPDATE pg_class SET relpages = {pages}, reltuples = {rows} WHERE {family}")


def rows_read(node: dict[str, Any]) -> Iterator[int]:
    if "Relation Name" in node and node["Node Type"] != "ModifyTable":
        yield (node["Actual Rows"] + node.get("Rows Removed by Filter", 0)) * node["Actual Loops"]
    for child in node.get("Plans", []):
        yield from rows_read(child)


def costs(server_log: str) -> dict[str, tuple[int, int]]:
    """For each statement, the most rows that one of its scans has read, and the most pages that it has touched."""
    worst: dict[str, tuple[int, int]] = {}
    for text in re.findall(r"plan:\n(\t\{.*?\n\t\})", server_log, re.DOTALL):
        explained = json.loads(text)
        plan = explained["Plan"]
        statement = re.sub(r"\b\d+(, \d+)*", "N", " ".join(explained["Query Text"].split()))
        rows, pages = worst.get(statement, (0, 0))
        touched = plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]
        worst[statement] = max([rows, *rows_read(plan)]), max(pages, touched)
    return worst


def explain_all(url: str, plans: str) -> str:
    """Holds for new connections to this database, whose name it gives."""
    settings = ["session_preload_libraries = auto_explain", f"plan_cache_mode = force_{plans}_plan"]
    settings += [f"auto_explain.{it}" for it in (*EXPLAIN, "log_nested_statements = on")]
    database = sql(url, "SELECT current_database()")
    sql(url, *(f"ALTER DATABASE {database} SET {it}" for it in settings))
    return database


def check_plans(log: Log, statistics: str, plans: str) -> None:
    database = explain_all(log.url, plans)
    with (log.rig.folder / "primary.log").open() as server_log:
        server_log.seek(0, 2)
        outcome = log.purge_beside_a_writer()
        worst = costs(server_log.read())
    sql(log.url, f"ALTER DATABASE {database} RESET ALL")

    rows, pages = (max(column) for column in zip(*worst.values(), strict=True))
    report(
        f"PostgreSQL, {statistics}, {plans} plans",
        f"{outcome}; {len(worst)} statements read at most {rows:,} rows and {pages:,} pages",
    )
    for statement, (rows, pages) in worst.items():
        # Listing the Peers in the log reads each route once an hour, and takes no lock.
        most_rows = ROUTES + 1 if statement.startswith('SELECT DISTINCT "routes"') else MAX_ROWS
        if rows > most_rows or pages > MAX_PAGES:
            raise RuntimeError(f"`{statement}` reads {rows:,} rows and {pages:,} pages")


def check_old_plans(rig: Rig) -> None:
    """The writer has made its plans while there was one route, and nothing analyses the table again."""
    log = Log(rig, rig.database())
    explain_all(log.url, "generic")
    peer = log.start()
    commit(connect(rig, peer))
    log.execute("ALTER TABLE routes SET (autovacuum_enabled = off)", "ANALYZE routes")
    commit(connect(rig, peer))

    log.add_routes()
    time.sleep(11)
    with (rig.folder / "primary.log").open() as server_log:
        server_log.seek(0, 2)
        commit(connect(rig, peer))
        rows = max(rows for statement, (rows, _) in costs(server_log.read()).items() if "WITH head" in statement)
    peer.stop()
    report(f"PostgreSQL, a commit after routes has grown from 1 to {ROUTES:,}", f"reads at most {rows:,} rows")


def upkeep(rig: Rig) -> None:
    check_old_plans(rig)

    log = Log(rig, rig.database())
    log.fill()
    for statistics in STATISTICS:
        set_statistics(log.url, statistics)
        for plans in ("generic", "custom"):
            check_plans(log, statistics, plans)

    log = Log(rig, f"sqlite://{rig.folder}/upkeep.db")
    log.fill()
    report("SQLite, never analysed", log.purge_beside_a_writer())
    log.execute("ANALYZE")
    report("SQLite, analysed", log.purge_beside_a_writer())

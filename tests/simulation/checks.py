"""Holds both Peers against the model. This runs after every step."""

import json
import time
from email.utils import parsedate_to_datetime
from functools import partial

from expectations import await_second_after, expect, expect_equal, soon
from life import TRACE_ID
from model import CLOCK_TOLERANCE, Report, compare, history_findings
from simulated_peer import SimulatedPeer
from world import World

# How far the head, the signatures and the answers may be from the true time.
NEAR_SECONDS = 3600


def check_all(world: World) -> None:
    for peer in world.peers:
        expect(peer.process.poll() is None, f"{peer.name} has exited with {peer.process.returncode}")
        check_date_header(world, peer)
        check_records(world, peer)
        check_decisions(peer)
        soon(partial(check_contracts, world, peer))

    for peer in world.peers:
        check_seals(world, peer)
    for peer in world.peers:
        check_reconciliation(world, peer)


def check_date_header(world: World, peer: SimulatedPeer) -> None:
    """The partner holds its own clock against this before it signs."""
    answer = peer.ask("manager", "/v1/peer", **world.group.tls(world.partner(peer).name))
    date = answer.headers["Date"]
    is_near = abs(parsedate_to_datetime(date).timestamp() - time.time()) < NEAR_SECONDS
    expect(is_near, f"the Manager of {peer.name} dates its answers {date}")


def check_records(world: World, peer: SimulatedPeer) -> None:
    """Its Manager serves the partner exactly the model's rows, in order."""
    records = peer.records_for(world.partner(peer))
    served = [record["transaction_id"] for record in records]
    peer.books.settle(set(served))

    expected = [row.transaction_id for row in peer.books.rows]
    missing = [call for call in expected if call not in served]
    expect(not missing, f"{peer.name} has lost {len(missing)} of {len(expected)} records, such as {missing[:3]}")
    expect_equal(f"records that {peer.name} should not have", [call for call in served if call not in expected], [])
    expect_equal(f"the order of the records of {peer.name}", served, expected)

    for record, row in zip(records, peer.books.rows, strict=True):
        what = f"the record {row.transaction_id} of {peer.name}"
        expect_equal(f"whether {what} is incoming", record["direction"] == "DIRECTION_INCOMING", row.is_incoming)
        expect_equal(f"the additional data of {what}", record.get("additional_data", {}), row.additional_data)

        created_at = record["created_at"]
        is_in_time = row.earliest <= created_at <= row.latest
        expect(is_in_time, f"{what} is dated {created_at}, and not from {row.earliest} to {row.latest}")
        row.earliest = row.latest = created_at


def check_logged_before_forwarded(world: World, consumer: SimulatedPeer, calls: list[str]) -> None:
    """Of calls that may have failed, the Inway has none that the Outway lacks."""
    provider = world.partner(consumer)
    incoming = {record["transaction_id"] for record in provider.records_for(consumer)}
    outgoing = {record["transaction_id"] for record in consumer.records_for(provider)}
    expect_equal("calls that only the Inway has logged", (incoming - outgoing) & set(calls), set())


def served_decisions(peer: SimulatedPeer) -> list[str]:
    """Those that were submitted. The admin API logs its own too."""
    query = {"trace_id": TRACE_ID, "sort_order": "SORT_ORDER_ASCENDING", "limit": 1000}
    page = peer.get("admin", "/v1/decisions", params=query)
    return [decision["span_id"] for decision in page["decisions"]]


def check_decisions(peer: SimulatedPeer) -> None:
    served = served_decisions(peer)
    expected = peer.books.decisions
    if peer.books.keeps_decisions_briefly:
        expected = expected[max(0, len(expected) - len(served)) :]
    expect_equal(f"the decisions of {peer.name}", served, expected)


def check_contracts(world: World, peer: SimulatedPeer) -> None:
    """Both Peers come to know every signature, whatever one of them has lost."""
    listed = peer.get("admin", "/v1/contracts", params={"limit": 1000})["contracts"]
    states = {contract["hash"][:16]: contract["state"] for contract in listed}
    expected = {contract.hash[:16]: contract.state for contract in world.contracts}

    wrong = [key for key in states | expected if states.get(key) != expected.get(key)]
    complaints = [f"{key} is {states.get(key, 'unknown')} and not {expected.get(key, 'unknown')}" for key in wrong]
    expect(not wrong, f"at {peer.name}, the contract " + ", ".join(complaints))


def await_sealed(world: World, peer: SimulatedPeer) -> None:
    def is_sealed() -> None:
        size = peer.checkpoint_for(world.partner(peer))["size"]
        expect_equal(f"the number of records that {peer.name} has sealed", size, len(peer.books.history))

    soon(is_sealed)


def check_seals(world: World, peer: SimulatedPeer) -> None:
    # Before the wait too: a log that is not intact is not sealed any further, and `verify` says why.
    try:
        await_sealed(world, peer)
    finally:
        verified = peer.command("verify", "--format", "jsonl")

    reports = {report["log"]: report for report in map(json.loads, verified.stdout.splitlines())}
    counts = {name: reports["records"][name] for name in ("checked", "purged")}
    expected = {"checked": len(peer.books.rows), "purged": peer.books.purged}
    expect_equal(f"what `verify` counts at {peer.name}", counts, expected)

    checkpoint = peer.checkpoint_for(world.partner(peer))
    ahead = checkpoint["position"] // 1_000_000 - int(time.time())
    expect(ahead < NEAR_SECONDS, f"the head of {peer.name} is {ahead} seconds ahead")
    ahead = checkpoint["iat"] - int(time.time())
    expect(ahead < NEAR_SECONDS, f"the checkpoint of {peer.name} is dated {ahead} seconds ahead")


def check_reconciliation(world: World, peer: SimulatedPeer) -> None:
    partner = world.partner(peer)
    expected = compare(peer.books, partner.books)

    # Even without a grace, a call of the current second is in flight.
    one_sided = expected.only_here | expected.only_there
    for row in peer.books.rows + partner.books.rows:
        if row.transaction_id in one_sided and row.latest < time.time() + CLOCK_TOLERANCE:
            await_second_after(row.latest)

    done = peer.command("reconcile", "--peer", partner.id, "--grace", "0s", "--format", "json", exits=(0, 1))
    report = json.loads(done.stdout)

    def calls(category: str) -> set[str]:
        return {finding["transaction_id"] for finding in report[category]}

    what = f"`reconcile` at {peer.name}"
    found = Report(
        matched=report["matched"],
        beyond_retention=report["beyond_retention"],
        only_here=calls("only_here"),
        only_there=calls("only_there"),
        different=calls("different"),
    )
    expect_equal(f"the report of {what}", found, expected)
    expect_equal(f"calls that {what} finds repeated or in flight", (report["repeated"], report["in_flight"]), ([], 0))

    # The model does not say when a short retention or an import is held against a Peer.
    about_the_cut = ("reconcile.min_retention", "before its own cut")
    history = [finding for finding in report["history"] if not any(words in finding for words in about_the_cut)]
    allowed = history_findings(peer.books, partner.books)
    expect(len(history) in allowed, f"{what} must have {allowed} findings about the checkpoint, and has: {history}")
    for finding in history:
        expect(f"mishap {partner.books.restore}" in finding, f"{what} does not name the declared restore: {finding}")
    has_findings = expected.has_findings or bool(history) or bool(report["kept"])
    expect_equal(f"the exit code of {what}", done.returncode, int(has_findings))

    peer.books.kept_of_partner = partner.books.checkpoint()

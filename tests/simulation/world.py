"""Two Peers that each offer a Service to the other, and what can be done to them. Each action updates the model."""

import json
import time
import uuid
from dataclasses import replace
from functools import partial
from random import Random
from typing import Any

import requests
from authority import Authority, write_certificate
from databases import Database, Postgres, Sqlite
from expectations import expect, expect_equal, soon
from harness import GRANT, Group
from model import DAY, Contract, Row
from simulated_peer import SimulatedPeer
from whole_peer import SERVICE

NAMES = ("stijns", "register")
# Each life begins with imported calls of these ages, in days.
HISTORY_AGES = range(2000, 0, -50)
LONGEST_RETENTION_DAYS = 2025
# The times between which a row may lie when its Peer's clock is wrong.
ANY_TIME = (0, 2**40)


class World:
    def __init__(self, group: Group, postgres_port: int, dice: Random) -> None:
        self.group = group
        self.postgres_port = postgres_port
        # Each step brings its own, so that it does the same when other steps are left out.
        self.dice = dice
        self.born = int(time.time())
        self.contracts: list[Contract] = []
        self.restores = 0
        # What the current step has done, in words.
        self.story: list[str] = []

        self.authority = Authority(group)
        kinds = dice.sample([Sqlite, Postgres], 2)
        self.peers = [SimulatedPeer(group, name, self.new_database(kinds.pop())) for name in NAMES]

    def begin(self) -> None:
        first, second = self.peers
        old_calls = {self.new_id(): age for age in HISTORY_AGES}
        for peer in self.peers:
            self.tell(f"{peer.name} starts on {type(peer.database).__name__}")
            write_certificate(self.authority.issue(peer.name), peer.certificate_file)
            peer.start()
            self.import_rows(peer, [self.old_row(call, peer is second, age) for call, age in old_calls.items()])

        for consumer in (first, second):
            self.call(self.negotiate(consumer))

        # The other one keeps everything, until an event gives it a retention.
        self.apply_retention(self.dice.choice(self.peers), LONGEST_RETENTION_DAYS)

    def end(self) -> None:
        for peer in self.peers:
            if hasattr(peer, "process"):
                peer.kill()

    def tell(self, what: str) -> None:
        self.story.append(what)

    def pick_peer(self) -> SimulatedPeer:
        peer = self.dice.choice(self.peers)
        self.tell(f"at {peer.name}")
        return peer

    def partner(self, peer: SimulatedPeer) -> SimulatedPeer:
        return next(other for other in self.peers if other is not peer)

    def consumer_of(self, contract: Contract) -> SimulatedPeer:
        return next(peer for peer in self.peers if peer.name == contract.consumer)

    def new_database(self, kind: type[Database]) -> Database:
        return Sqlite(self.group.folder) if kind is Sqlite else Postgres(self.postgres_port)

    def new_id(self) -> str:
        return str(uuid.UUID(int=self.dice.getrandbits(128), version=4))

    def request(self, consumer: SimulatedPeer, properties: dict[str, str], may_refuse: bool = False) -> Contract | None:
        provider = self.partner(consumer)
        flags = ["--manager", provider.url("manager"), "--valid-for", "5y", "--format", "jsonl"]
        for name, text in properties.items():
            flags.append(f"--property={name}={text}")

        done = consumer.command(
            "contract", "request", provider.id, SERVICE, *flags, exits=(0, 2) if may_refuse else (0,)
        )
        if done.returncode != 0:
            return None

        listed = json.loads(done.stdout)
        contract = Contract(listed["hash"], listed["grants"][0]["hash"], consumer.name, properties, "proposed")
        self.contracts.append(contract)
        return contract

    def accept(self, contract: Contract) -> None:
        self.partner(self.consumer_of(contract)).command("contract", "accept", contract.hash)
        contract.state = "valid"

    def negotiate(self, consumer: SimulatedPeer, properties: dict[str, str] | None = None) -> Contract:
        contract = self.request(consumer, properties or {})
        assert contract
        self.accept(contract)
        return contract

    def valid_contract(self, consumer: SimulatedPeer) -> Contract:
        """The newest, so that the dice do not depend on how many contracts the binary has taken."""
        return [each for each in self.contracts if each.consumer == consumer.name and each.state == "valid"][-1]

    def send(self, contract: Contract, call: str, clock_is_wrong: bool = False) -> requests.Response | None:
        """Makes a call that may fail. Whatever happens: what the Service saw, both logs have."""
        consumer = self.consumer_of(contract)
        provider = self.partner(consumer)
        headers = {"Fsc-Grant-Hash": contract.grant_hash, "Fsc-Transaction-Id": call}

        began = int(time.time())
        try:
            answer = consumer.ask("outway", f"/{call}", "POST", headers=headers)
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
            answer = None
        # A Peer that outlives its caller may write a moment later.
        earliest, latest = ANY_TIME if clock_is_wrong else (began - 1, int(time.time()) + 2)

        was_served = call in provider.service_saw
        expect(was_served or answer is None or not answer.ok, f"the call {call} succeeded without its Service")
        outgoing = Row(call, False, contract.properties, earliest, latest, is_certain=was_served)
        consumer.books.history.append(outgoing)
        # The Inway records a call under an ended contract before it refuses it.
        was_refused_by_inway = answer is not None and answer.status_code == 401
        if contract.state == "valid" or was_refused_by_inway:
            provider.books.history.append(replace(outgoing, is_incoming=True))
        return answer

    def call(self, contract: Contract) -> None:
        """Makes a call that is served exactly if its contract is valid."""
        answer = self.send(contract, self.new_id())
        what = f"a call of {contract.consumer} under a {contract.state} contract"
        expect(answer is not None, f"{what} got no answer")
        assert answer is not None

        # The Inway refuses with 401 in the second before the Outway has read a revocation by its own Peer.
        allowed = (200,) if contract.state == "valid" else (401, 403)
        expect(answer.status_code in allowed, f"{what} got {answer.status_code}: {answer.text}")

    def call_both_ways(self) -> None:
        for consumer in self.peers:
            self.call(self.valid_contract(consumer))

    def await_calls_resumed(self) -> None:
        """An Outway repeats a failure to get a token for a moment, and drops a bad token once that is refused."""

        def is_served(contract: Contract) -> None:
            # Not from the dice, for the number of attempts is up to the binary.
            answer = self.send(contract, str(uuid.uuid4()))
            complaint = "no answer" if answer is None else answer.text
            expect(answer is not None and answer.ok, f"the calls of {contract.consumer} do not resume: {complaint}")

        for consumer in self.peers:
            soon(partial(is_served, self.valid_contract(consumer)))

    def new_row(self, additional_data: Any = None) -> Row:
        now = int(time.time())
        return Row(self.new_id(), self.dice.random() < 0.5, additional_data or {}, now, now)

    def old_row(self, call: str, is_incoming: bool, age_days: int) -> Row:
        created_at = self.born - age_days * DAY
        return Row(call, is_incoming, {}, created_at, created_at)

    def record_of(self, peer: SimulatedPeer, row: Row) -> dict[str, Any]:
        caller, provider = (self.partner(peer), peer) if row.is_incoming else (peer, self.partner(peer))
        record = {
            "transaction_id": row.transaction_id,
            "direction": "DIRECTION_INCOMING" if row.is_incoming else "DIRECTION_OUTGOING",
            "grant_hash": GRANT,
            "service_name": SERVICE,
            "source": {"type": "SOURCE_TYPE_SOURCE", "outway_peer_id": caller.id},
            "destination": {"type": "DESTINATION_TYPE_DESTINATION", "service_peer_id": provider.id},
            "created_at": row.latest,
        }
        return record | ({"additional_data": row.additional_data} if row.additional_data else {})

    def import_rows(self, peer: SimulatedPeer, rows: list[Row], *flags: str, may_refuse: bool = False) -> None:
        file = peer.write_lines([self.record_of(peer, row) for row in rows])
        if peer.command("import", file, *flags, exits=(0, 2) if may_refuse else (0,)).returncode == 0:
            peer.books.history += rows

    def post_row(self, peer: SimulatedPeer, row: Row) -> int:
        """Writes it as another gateway of this Peer does, and gives the status."""
        status = peer.ask("txlog_api", "/v1/logs", "POST", json={"records": [self.record_of(peer, row)]}).status_code
        if status == 204:
            peer.books.history.append(row)
        elif status >= 500:
            peer.books.history.append(replace(row, is_certain=False))
        return status

    def write_row(self, peer: SimulatedPeer) -> None:
        expect_equal(f"the answer of {peer.name} to a new record", self.post_row(peer, self.new_row()), 204)

    def apply_retention(self, peer: SimulatedPeer, days: int) -> None:
        self.tell(f"{peer.name} keeps records for {days} days")
        peer.configure_retention(days)
        peer.command("purge")
        peer.books.purge(days, self.born)
        peer.restart()

    def declare_restore(self, peer: SimulatedPeer) -> None:
        self.restores += 1
        peer.command("declare-restore", "--reason", f"mishap {self.restores}")
        peer.books.restore = self.restores

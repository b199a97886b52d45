"""What can happen in a Peer's life.

An event begins and ends with both Peers running, with true clocks and valid certificates. So any events can follow
each other, and any can be left out of a life that fails. Its choices come from `world.dice`, and never from what the
binary did.
"""

import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from datetime import timedelta
from threading import Event as Signal
from typing import Any

import jwt
from authority import write_certificate
from checks import await_sealed, check_all, check_logged_before_forwarded, check_records, served_decisions
from cryptography import x509
from databases import Postgres, Sqlite
from expectations import await_second_after, expect, expect_equal, soon
from life import decision
from live_database import put_back_in_place
from model import DAY
from simulated_peer import SimulatedPeer, faketime
from world import HISTORY_AGES, LONGEST_RETENTION_DAYS, World

YEAR = 365 * DAY
CLOCK_JUMPS = (YEAR, YEAR, -YEAR, 20 * YEAR, 2 * 3600, -2 * 3600)
# Each lies halfway between two of the imported calls, so that no call expires while a life lasts.
RETENTIONS_DAYS = [age - 25 for age in HISTORY_AGES]
MISTYPED_RETENTION_DAYS = 7

RAW_VALUE = "$serde_json::private::RawValue"
NUMBER = "$serde_json::private::Number"
ODD_PROPERTIES = (
    {RAW_VALUE: "5"},
    {"a": "1", RAW_VALUE: "not JSON"},
    {NUMBER: "12"},
    {"plaats": 'Fryslân \U0001f600 "\\ \u2028\n'},
)
ODD_DATA: tuple[dict[str, Any], ...] = (
    {"x": {"a": 1, RAW_VALUE: 5}},
    {"x": {RAW_VALUE: "[1]"}},
    {RAW_VALUE: '{"a":1}'},
    {"x": {NUMBER: "12"}},
    {"nul": "\0", "": None},
    {"half": "\ud800"},
    {"\U0001f600": 1, "\ufb33": 2},
    {"numbers": [2**53 + 1, -(2**63), 2**64 - 1, 1e-320, 1.7976931348623157e308, 0.1 + 0.2, -0.0]},
    *({"deep": json.loads("[" * depth + "]" * depth)} for depth in (60, 122, 124, 126)),
)

Event = Callable[[World], None]


def calls(world: World) -> None:
    for _ in range(world.dice.randint(1, 5)):
        world.call(world.valid_contract(world.dice.choice(world.peers)))

    revoked = [contract for contract in world.contracts if contract.state == "revoked"]
    if revoked:
        world.call(revoked[-1])


def decisions(world: World) -> None:
    submit_decisions(world, world.pick_peer())


def submit_decisions(world: World, peer: SimulatedPeer) -> None:
    spans = [world.dice.randbytes(8).hex() for _ in range(world.dice.randint(1, 3))]
    peer.submit_decisions([decision(age=0, span_id=span) for span in spans])
    peer.books.decisions += spans


def new_contract(world: World) -> None:
    world.call(world.negotiate(world.pick_peer(), {"purpose": world.new_id()}))


def revocation(world: World) -> None:
    """Either Peer ends a contract that has a successor, perhaps while the other is down."""
    consumer = world.pick_peer()
    revoker = world.dice.choice(world.peers)
    other = world.partner(revoker)
    other_is_down = world.dice.random() < 0.3
    world.tell(f"{revoker.name} revokes" + (f" while {other.name} is down" if other_is_down else ""))

    contract = world.valid_contract(consumer)
    world.negotiate(consumer)
    if other_is_down:
        other.stop()
    revoker.command("contract", "revoke", contract.hash)
    contract.state = "revoked"

    if other_is_down:
        other.start()
        check_all(world)
        other.await_background_rounds()
    world.call(contract)


def restart(world: World) -> None:
    world.pick_peer().restart()
    world.call_both_ways()


def kill(world: World) -> None:
    """SIGKILL, while calls are under way."""
    victim = world.pick_peer()
    consumer = world.dice.choice(world.peers)
    contract = world.valid_contract(consumer)
    planned = [world.new_id() for _ in range(12)]
    fatal = world.dice.choice(planned[:6])
    delay = world.dice.uniform(0, 0.02)
    fatal_call_begins = Signal()

    def make_calls() -> None:
        try:
            for call in planned:
                if call == fatal:
                    fatal_call_begins.set()
                world.send(contract, call)
        finally:
            fatal_call_begins.set()

    with ThreadPoolExecutor() as threads:
        calling = threads.submit(make_calls)
        fatal_call_begins.wait()
        # This only varies where in the call the kill lands.
        time.sleep(delay)
        victim.kill()
        calling.result()

    victim.start()
    check_logged_before_forwarded(world, consumer, planned)
    world.await_calls_resumed()


def renewal(world: World) -> None:
    peer = world.pick_peer()
    install(peer, world.authority.issue(peer.name))
    world.call_both_ways()


def late_renewal(world: World) -> None:
    peer = world.pick_peer()
    backlog = world.dice.choice((0, 1, 1, 2))
    world.tell(f"{backlog} records come while its certificate is expired")

    expiry = install_expiring_certificate(world, peer)
    world.write_row(peer)
    await_second_after(expiry)

    renewed = world.authority.issue(peer.name)
    for _ in range(backlog):
        world.write_row(peer)
    peer.await_background_rounds()
    check_nothing_signed_after(expiry, peer, renewed)
    install(peer, renewed)

    check_all(world)
    world.call_both_ways()


def check_nothing_signed_after(expiry: int, peer: SimulatedPeer, renewed: x509.Certificate) -> None:
    # A command needs a valid certificate, and `serve` must not see it yet.
    file = peer.folder / "renewed.pem"
    write_certificate(renewed, file)
    printed = peer.command("checkpoint", environment={"KERFSTOK_PEER__CERTIFICATE": str(file)}).stdout

    # The command signs the journal's checkpoint itself, now, with the renewed certificate.
    seals = json.loads(printed)
    del seals["journal"]

    for log, signed in seals.items():
        late = jwt.decode(signed, options={"verify_signature": False})["iat"] - expiry
        expect(late <= 0, f"{peer.name} sealed its {log} {late} seconds after its certificate had expired")


def expiry_in_use(peer: SimulatedPeer) -> float:
    return peer.metric("certificate_expiry_timestamp_seconds", 'setting="peer')


def install(peer: SimulatedPeer, certificate: x509.Certificate) -> None:
    write_certificate(certificate, peer.certificate_file)
    expiry = certificate.not_valid_after_utc.timestamp()
    soon(lambda: expect_equal(f"the end of the certificate that {peer.name} uses", expiry_in_use(peer), expiry))


def install_expiring_certificate(world: World, peer: SimulatedPeer) -> int:
    """Gives its last second. On a busy machine it may expire before it is read, and then a longer one is tried."""
    for seconds in (2, 4, 8, 16):
        certificate = world.authority.issue(peer.name, timedelta(seconds=seconds))
        write_certificate(certificate, peer.certificate_file)

        expiry = int(certificate.not_valid_after_utc.timestamp())
        while time.time() < expiry + 1:
            if expiry_in_use(peer) == expiry:
                return expiry
            time.sleep(0.05)
    raise AssertionError(f"{peer.name} takes no new certificate")


def clock_jump(world: World) -> None:
    """A jump that lasts a few seconds changes nothing."""
    peer = world.pick_peer()
    jump = world.dice.choice(CLOCK_JUMPS)
    world.tell(f"by {jump:+d} seconds")

    peer.set_clock(jump)
    world.write_row(peer)
    peer.await_background_rounds()
    world.call_both_ways()
    peer.set_clock(0)
    world.call_both_ways()


def start_with_wrong_clock(world: World) -> None:
    """It may refuse calls and misdate records, but nothing lasts."""
    peer = world.pick_peer()
    peer.stop()
    peer.set_clock(YEAR)
    peer.launch()
    peer.await_health("live")

    world.post_row(peer, world.new_row())
    for consumer in world.peers:
        world.send(world.valid_contract(consumer), world.new_id(), clock_is_wrong=True)
    peer.await_background_rounds()

    peer.stop()
    peer.set_clock(0)
    peer.start()
    world.await_calls_resumed()


def purge(world: World) -> None:
    """The operator shortens the retention, and applies it now."""
    peer = world.pick_peer()
    world.apply_retention(peer, shorter_retention(peer, world.dice.choice((1, 2, 5, 20))))


def shorter_retention(peer: SimulatedPeer, by_calls: int) -> int:
    current = peer.books.retention_days
    shorter = [days for days in RETENTIONS_DAYS if current is None or days < current]
    return shorter[:by_calls][-1] if shorter else RETENTIONS_DAYS[-1]


def purge_with_wrong_clock(world: World) -> None:
    peer = world.pick_peer()
    days = peer.books.retention_days or LONGEST_RETENTION_DAYS
    peer.configure_retention(days)
    peer.command("purge", exits=(0, 2), environment=faketime() | {"FAKETIME": f"+{YEAR}"})
    peer.configure_retention(peer.books.retention_days)


def mistyped_retention(world: World) -> None:
    """`serve` runs with far too short a retention, until the operator notices."""
    peer = world.pick_peer()
    would_purge = deepcopy(peer.books)
    would_purge.purge(MISTYPED_RETENTION_DAYS, world.born)

    peer.configure_retention(MISTYPED_RETENTION_DAYS)
    peer.restart()
    peer.await_background_rounds()
    check_records(world, peer)
    if would_purge.purged > peer.books.purged:
        said = peer.command("check", exits=(0, 1)).stdout
        expect("kerfstok purge" in said, f"`check` at {peer.name} does not warn of the new retention:\n{said}")

    peer.configure_retention(peer.books.retention_days)
    peer.restart()


def brief_retention(world: World) -> None:
    """`serve` waits no longer than the period, so from now on decisions go by themselves."""
    peer = world.pick_peer()
    submit_decisions(world, peer)
    peer.books.keeps_decisions_briefly = True
    peer.configure_retention(peer.books.retention_days)
    peer.restart()

    soon(lambda: expect_equal(f"the decisions that {peer.name} has not purged", served_decisions(peer), []))
    peer.books.decisions = []


def backup(world: World) -> None:
    peer = world.pick_peer()
    peer.backup = peer.take_backup()


def restore(world: World) -> None:
    """The last backup is put back, with the settings of its day."""
    peer = world.pick_peer()
    assert peer.backup
    kept = peer.save_checkpoint()
    is_rollback = peer.books.checkpoint().history != peer.backup.books.checkpoint().history

    peer.stop()
    peer.books = deepcopy(peer.backup.books)
    peer.use_database(peer.backup.database.copy())
    peer.configure_retention(peer.books.retention_days)
    if is_rollback:
        peer.command("verify", "--against", kept, exits=(1,))
    world.declare_restore(peer)
    peer.start()

    check_all(world)
    # `serve` reads within a second what it has learnt.
    peer.await_background_rounds()
    calls(world)


def lost_commits(world: World) -> None:
    """Confirmed commits vanish under a running Peer. That is a finding, also after a restart, until it is declared."""
    peer = world.pick_peer()
    restarts = world.dice.random() < 0.5
    world.tell(f"on {type(peer.database).__name__}" + (", with a restart" if restarts else ""))

    standby = peer.take_backup()
    world.call_both_ways()
    check_all(world)
    put_back_in_place(peer.database, standby.database)
    peer.books = standby.books

    # Its connections may have broken, and then the first writes fail.
    row = world.new_row()

    def takes_a_record() -> None:
        peer.books.settle({record["transaction_id"] for record in peer.records_for(world.partner(peer))})
        if row.transaction_id not in peer.books.checkpoint().history:
            expect_equal(f"the answer of {peer.name} to a new record", world.post_row(peer, row), 204)

    def alerts(expected: bool) -> None:
        lost = peer.metric("lost_commits", 'log="records"')
        expect_equal(f"whether the metrics of {peer.name} show lost commits", lost > 0, expected)

    soon(takes_a_record)
    soon(lambda: alerts(True))
    soon(lambda: peer.command("verify", exits=(1,)))
    if restarts:
        peer.restart()
        soon(lambda: alerts(True))
        peer.command("verify", exits=(1,))

    world.declare_restore(peer)
    soon(lambda: alerts(False))
    check_all(world)
    world.call_both_ways()


def copy(world: World) -> None:
    """It moves to the other kind of database. What others hold of it stays good."""
    peer = world.pick_peer()
    reader = world.partner(peer)
    target = world.new_database(Postgres if isinstance(peer.database, Sqlite) else Sqlite)
    world.tell(f"to {type(target).__name__}")

    kept = peer.save_checkpoint()
    _, cursor = peer.page_for(reader, limit=1)
    rest = peer.records_for(reader, cursor)

    peer.stop()
    peer.command("copy", "--to", target.url)
    peer.use_database(target)
    peer.start()

    expect_equal(f"the records of {peer.name} after an old cursor", peer.records_for(reader, cursor), rest)
    world.call_both_ways()
    await_sealed(world, peer)
    peer.command("verify", "--against", kept)


def late_import(world: World) -> None:
    """An old record comes behind younger ones, where no purge can take it yet."""
    peer = world.pick_peer()
    row = world.old_row(world.new_id(), True, world.dice.choice(HISTORY_AGES))
    world.import_rows(peer, [row], *(["--expired"] if peer.books.may_have_purged(row) else []))


def foreign_import(world: World) -> None:
    """The partner's half is pulled, and then imported by mistake."""
    peer = world.pick_peer()
    file = peer.write_lines(world.partner(peer).records_for(peer))
    peer.command("import", file, exits=(2,))
    peer.command("import", "--foreign", "--expired", "--dry-run", file)


def wrong_database(world: World) -> None:
    """A command runs with one Peer's settings on the other's database."""
    peer = world.pick_peer()
    commands = (
        ["logs"],
        ["verify"],
        ["purge"],
        ["checkpoint"],
        ["contract", "list"],
        ["declare-restore", "--reason=oops"],
    )
    theirs = {"KERFSTOK_DATABASE__URL": world.partner(peer).database.url}
    for words in world.dice.sample(commands, 2):
        peer.command(*words, exits=(2,), environment=theirs)


def odd_records(world: World) -> None:
    """Each is served as it came, or refused before it is written."""
    peer = world.pick_peer()
    for data in world.dice.sample(ODD_DATA, len(ODD_DATA)):
        row = world.new_row(data)
        if world.dice.random() < 0.3:
            world.import_rows(peer, [row], may_refuse=True)
        else:
            status = world.post_row(peer, row)
            expect(status < 500, f"{peer.name} answers {status} to the additional data {json.dumps(data)}")


def odd_contract(world: World) -> None:
    """It works as any other, or is refused before it is signed."""
    consumer = world.pick_peer()
    properties = world.dice.choice(ODD_PROPERTIES)
    world.tell(json.dumps(properties))

    contract = world.request(consumer, properties, may_refuse=True)
    if contract:
        world.accept(contract)
        world.call(contract)


EVENTS: dict[str, Event] = {
    event.__name__: event
    for event in (
        calls,
        decisions,
        new_contract,
        revocation,
        restart,
        kill,
        renewal,
        late_renewal,
        clock_jump,
        start_with_wrong_clock,
        purge,
        purge_with_wrong_clock,
        mistyped_retention,
        brief_retention,
        backup,
        restore,
        lost_commits,
        copy,
        late_import,
        foreign_import,
        wrong_database,
        odd_records,
        odd_contract,
    )
}

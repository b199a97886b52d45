"""The console in real Chromium, with axe-core on every page."""

import json
import random
import subprocess
import threading
import time
import uuid
from pathlib import Path

import pytest
import requests
from browser import Browser
from harness import GRANT, KERFSTOK, PEERS, Peer, eventually, spawn

TOKEN = "a-token-for-the-console"
TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
HOSTILE = "\"'></title></pre></select><img src=x onerror=alert(1)><script>alert(2)</script>"
DAY = 86400


def office(group, name, **sections):
    (group.folder / "token").write_text(TOKEN)
    token = {"name": "audit", "file": str(group.folder / "token"), "scopes": ["records", "decisions", "contracts"]}
    return Peer(group, name, {"admin": {"tokens": [token]}, "seal": {"interval": "100ms"}} | sections).start()


def sign_in(browser, peer):
    browser.page.goto(peer.url("admin"))
    browser.page.locator("#token").fill(TOKEN)
    with browser.page.expect_navigation():
        browser.page.keyboard.press("Enter")


def await_text(browser, text):
    eventually(f"the page says {text}", lambda: browser.page.reload() and text in browser.text())


def record(age, caller, provider, direction="INCOMING", **changes):
    return {
        "transaction_id": str(uuid.uuid4()),
        "direction": f"DIRECTION_{direction}",
        "grant_hash": GRANT,
        "service_name": "parking",
        "source": {"type": "SOURCE_TYPE_SOURCE", "outway_peer_id": caller},
        "destination": {"type": "DESTINATION_TYPE_DESTINATION", "service_peer_id": provider},
        "created_at": int(time.time() - age),
    } | changes


def load(peer, records):
    (peer.folder / "past.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    peer.run("import", "past.jsonl")


def past_month(own):
    dice, others = random.Random(1), [f"0000000900000000001{number}" for number in range(6)]
    for age in sorted((dice.random() ** 2 * 30 * DAY for _ in range(1500)), reverse=True):
        other = dice.choices(others, range(1, 7))[0]
        yield record(age + 60, other, own) if dice.random() < 0.7 else record(age + 60, own, other, "OUTGOING")


@pytest.mark.parametrize("locale", ["en-GB", "nl-NL"])
def test_an_auditor_accepts_a_contract_and_follows_a_call_under_it(group, locale):
    def t(english, dutch):
        return dutch if locale == "nl-NL" else english

    def shot(name, *texts):
        browser.inspect(f"{locale[:2]}-{name}", *texts)

    service = group.serve(lambda *_: (200, {"decision": True, "context": {"reason": "Stijns may read permits"}}))
    provider = office(group, "register", inway={"services": {"parking": {"url": service}}}, pdp={"url": service})
    consumer = Peer(group, "stijns", {"outway": {}, "seal": {"interval": "100ms"}}).start()
    browser = Browser(group.stack, locale)
    page = browser.page

    page.goto(provider.url("admin") + "/sign-in?ticket=9999999999.00")
    shot("sign-in", t("not valid", "niet meer geldig"))
    sign_in(browser, provider)
    shot("overview-empty", t("Nothing needs attention", "niets dat aandacht vraagt"))
    for name in t(("Calls", "Reconciliation", "Contracts"), ("Aanroepen", "Vergelijken", "Contracten")):
        browser.follow("link", name)
        shot(f"empty-{page.url.rsplit('/', 1)[1]}", t("yet", "nog"))

    load(provider, past_month(PEERS["register"]))
    request = ("contract", "request", PEERS["register"], "parking", "--manager", provider.url("manager"))
    consumer.run(*request, "--valid-for", "20d")
    page.goto(provider.url("admin") + "/?days=30&by=peer")
    await_text(browser, t("waiting for us", "wacht op ons"))
    await_text(browser, t("Other Peers", "Overige Peers"))
    shot("overview", "Gemeente Stijns", t("may call parking", "mag parking aanroepen"))
    browser.follow("link", t("A contract is waiting", "Een contract wacht"))
    shot("contract", t("Not signed", "Niet getekend"))
    browser.follow("link", t("Accept…", "Accepteren…"))
    shot("confirm", t("Accept this contract?", "Dit contract accepteren?"))
    url = f"{consumer.url('outway')}/{PEERS['register']}/parking/permits"
    assert requests.get(url, timeout=60).status_code == 403
    browser.follow("button", t("Accept", "Accepteren"))
    contract = page.url
    assert t("In force", "Van kracht") in browser.text()

    answer = requests.get(url, headers={"traceparent": f"00-{TRACE}-00f067aa0ba902b7-01"}, timeout=60)
    assert answer.ok, answer.text
    browser.search(f" Fsc-Transaction-Id: {answer.headers['Fsc-Transaction-Id']} ")
    await_text(browser, t("Sealed", "Verzegeld"))
    shot("transaction", t("called parking", "riep parking aan"), "Stijns may read permits", t("In force", "Van kracht"))
    browser.follow("link", t("Fetch and compare", "Ophalen en vergelijken"))
    shot("both-halves", t("The halves match", "De helften komen overeen"), t("Outgoing", "Uitgaand"))
    browser.search(TRACE)
    shot("search", t("Calls in this trace", "Aanroepen in deze trace"), t("Decisions in this", "Beslissingen in deze"))
    browser.search("STIJNS")
    browser.follow("link", "Gemeente Stijns")
    shot("records", answer.headers["Fsc-Transaction-Id"])
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert Path(download.value.path()).read_text().count("\n") == 2
    page.locator("#trace_id").fill("17")
    browser.follow("button", "Filter")
    shot("records-mistake", "32 hexadecimal")
    page.goto(provider.url("admin") + "/decisions?action=GET")
    shot("decisions", t("Allowed", "Toegestaan"))

    load(provider, [record(900, PEERS["stijns"], PEERS["register"])])
    load(consumer, [record(900, PEERS["stijns"], PEERS["register"], "OUTGOING")])
    browser.follow("link", t("Reconciliation", "Vergelijken"))
    page.get_by_label("Peer", exact=True).select_option(PEERS["stijns"])
    browser.follow("button", "Start")
    page.get_by_role("heading", name=t("not in their log", "niet in hun log")).wait_for()
    shot("findings", t("never arrived", "nooit aangekomen"))
    browser.follow("link", t("Reconciliation", "Vergelijken"))
    shot("reconciliations", t("Serious findings", "Ernstige bevindingen"))
    browser.follow("link", t("Overview", "Overzicht"))
    shot("attention", t("has findings", "heeft bevindingen"), t("without a successor", "zonder opvolger"))

    page.goto(contract)
    browser.follow("link", t("Revoke…", "Intrekken…"))
    browser.follow("button", t("Revoke", "Intrekken"))
    eventually("calls stop", lambda: requests.get(url, timeout=60).status_code == 403)
    browser.follow("link", t("Contracts", "Contracten"))
    shot("contracts", t("Revoked", "Ingetrokken"))
    page.goto(provider.url("admin") + "/nowhere")
    browser.follow("link", t("Nederlands", "English"))
    shot("not-found", t("Hier staat niets", "There is nothing here"))
    browser.follow("button", t("Uitloggen", "Sign out"))
    assert page.goto(contract).status == 401


def test_an_operator_finds_a_failed_call_and_suspends_its_peer(group):
    service = group.serve(lambda *_: (500, {}))
    provider = office(group, "register", inway={"services": {"parking": {"url": service}}})
    (group.folder / "zaken.token").write_text("the-token-of-zaken")
    zaken = {"token_file": str(group.folder / "zaken.token"), "allow": [f"{PEERS['register']}/parking"]}
    consumer = office(group, "stijns", outway={"clients": {"zaken": zaken}})
    consumer.run("contract", "request", PEERS["register"], "parking", "--manager", provider.url("manager"))
    browser = Browser(group.stack)
    page = browser.page

    def call():
        url = f"{consumer.url('outway')}/{PEERS['register']}/parking"
        return requests.get(url, headers={"Authorization": "Bearer the-token-of-zaken"}, timeout=60)

    sign_in(browser, provider)
    await_text(browser, "waiting for us")
    for role, name in (("link", "A contract is waiting"), ("link", "Accept…"), ("button", "Accept")):
        browser.follow(role, name)
    failed = call().headers["Fsc-Transaction-Id"]
    browser.follow("link", "Failures")
    await_text(browser, failed)
    browser.inspect("failures", "500", "Gemeente Stijns")
    browser.follow("link", failed)
    browser.inspect("failed-transaction", "500")

    browser.follow("link", "Suspensions")
    page.locator("#peer").fill(PEERS["stijns"])
    page.locator("#reason").fill(HOSTILE)
    browser.follow("button", "Suspend")
    browser.inspect("suspensions", HOSTILE)
    eventually("calls stop", lambda: call().status_code == 403)
    browser.follow("button", "Resume")
    assert call().status_code == 500

    sign_in(browser, consumer)
    browser.follow("link", "Applications")
    browser.inspect("applications", "zaken", "parking")


def test_what_a_peer_or_a_pdp_wrote_is_shown_as_text(group):
    def hostile(field):
        return f"{field}{HOSTILE}"

    own, other, may_answer = PEERS["register"], PEERS["stijns"], threading.Event()
    theirs = {"service_name": hostile("service"), "additional_data": {hostile("name"): hostile("value") + "\u202e"}}
    ours = record(900, other, own, **theirs)
    ours["source"] |= {"type": "SOURCE_TYPE_DELEGATED_SOURCE", "delegator_peer_id": hostile("delegator")}
    theirs = ours | {"direction": "DIRECTION_OUTGOING", "service_name": hostile("theirs")}

    def manager(method, path, _):
        if "checkpoint" in path:
            may_answer.wait(60)
            return 404, {}
        if method != "GET":
            return 422, {"message": hostile("refusal")}
        return 200, {"peer_id": other, "peer_name": hostile("peer"), "services": [], "records": [theirs]}

    listener = {"certificate": group.files("internal")[0], "key": group.files("internal")[1], "token_file": "../token"}
    peer = office(group, "register", decision_log=listener)
    load(peer, [ours, record(900, hostile("caller"), own)])
    request = ("contract", "request", other, "parking", "--manager", group.serve(manager, "stijns"))
    peer.run(*request, "--property", hostile("property"), check=False)
    entities = {name: {"id": hostile(name)} for name in ("subject", "resource")} | {
        "action": {"name": hostile("action")}
    }
    decision = {
        "event_name": "adl.access_evaluation",
        "timestamp": int(time.time() * 1000),
        "attributes": {"adl.fsc.transaction_id": ours["transaction_id"], "dpl.core.data_subject_id": hostile("person")},
        "body": {
            "adl.core.request": entities | {"context": {"long": "x" * 3000}},
            "adl.core.response": {"decision": False, "context": {"reason": hostile("reason") + "\u202e"}},
        },
    }
    options = {"headers": {"Authorization": f"Bearer {TOKEN}"}, "verify": str(group.certs / "internal-ca.pem")}
    requests.post(peer.url("decision_log") + "/v1/decisions", json=decision, timeout=60, **options).raise_for_status()

    browser = Browser(group.stack)

    def shot(name, *fields):
        browser.inspect(f"hostile-{name}", *map(hostile, fields))

    sign_in(browser, peer)
    browser.page.goto(peer.url("admin") + "/?by=peer")
    await_text(browser, hostile("caller"))
    shot("overview", "peer", "caller")
    browser.follow("link", "has not been delivered")
    shot("contract", "peer")
    assert "refusal" in browser.text() and browser.text().count("<script>alert(2)</script>") >= 4
    browser.follow("link", "Calls")
    shot("records", "service", "peer", "delegator")
    browser.search(ours["transaction_id"])
    browser.follow("link", "Fetch and compare")
    shot("transaction", "service", "theirs", "delegator", "subject", "resource", "action", "person", "reason")
    assert "The halves differ" in browser.text()
    browser.search(hostile("person"))
    shot("search", "reason")
    browser.follow("link", "Show all")
    assert browser.page.get_by_label("Person concerned").input_value() == hostile("person")
    shot("decisions", "subject")

    browser.follow("link", "Reconciliation")
    browser.page.get_by_label("Peer", exact=True).select_option(other)
    browser.follow("button", "Start")
    browser.follow("link", "Stop refreshing")
    shot("running", "peer")
    browser.follow("link", "Refresh by itself")
    may_answer.set()
    browser.page.get_by_role("heading", name="records disagree").wait_for()
    shot("findings", "service")


def test_the_link_that_the_demo_prints_works_by_keyboard_without_scripts(group):
    demo = spawn(group.stack, [KERFSTOK, "demo", "--dir", group.folder / "demo"], stdout=subprocess.PIPE, text=True)
    link = next(line.strip() for line in demo.stdout if "/sign-in?" in line)
    browser = Browser(group.stack, scripts=False)
    browser.page.goto(link)

    def press_on(text):
        focused = browser.page.locator(":focus", has_text=text)
        assert any(browser.page.keyboard.press("Tab") or focused.count() for _ in range(80)), text
        with browser.page.expect_navigation():
            browser.page.keyboard.press("Enter")

    assert "ticket" not in browser.page.url
    for text in ("Calls", "-7", "Fetch and compare"):
        press_on(text)
    assert "The halves match" in browser.text()

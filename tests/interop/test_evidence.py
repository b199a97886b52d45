"""Our evidence holds for a verifier that shares no code with Kerfstok."""

import json
from pathlib import Path

import jwt
import pytest
import requests
from cryptography import x509
from evidence_verifier import DoesNotHold, verify
from harness import PEERS, Peer, eventually
from pymerkle import InvalidProof


def test_every_call_is_proved_to_a_verifier_from_the_manual(group):
    seal = {"seal": {"interval": "100ms"}}
    inway = {"services": {"parking": {"url": group.serve(lambda *_: (200, "served"))}}}
    pdp = {"url": group.serve(lambda *_: (200, {"decision": True}))}
    provider = Peer(group, "register", seal | {"inway": inway, "pdp": pdp}).start()
    consumer = Peer(group, "stijns", seal | {"outway": {}}).start()

    request = ["contract", "request", PEERS["register"], "parking", "--manager", provider.url("manager")]
    (contract,) = consumer.listed(*request)
    provider.run("contract", "accept", contract["hash"])

    def call():
        headers = {"Fsc-Grant-Hash": contract["grants"][0]["hash"]}
        answer = requests.get(consumer.url("outway"), headers=headers, timeout=60)
        return answer.ok and answer.headers["Fsc-Transaction-Id"]

    ids = [eventually("a call is served", call) for _ in range(7)]
    root = x509.load_pem_x509_certificate(Path(group.root).read_bytes())
    for transaction in ids:
        text = provider.run("prove", transaction, "--decisions").stdout
        assert [record["transaction_id"] for record in verify(text, root)] == [transaction] * 2
        assert {"contract", "decisions"} <= json.loads(text).keys()

    evidence = json.loads(text)
    signature = evidence["contract"]["signatures"][0]["jws"]
    for genuine, forged in [
        (ids[-1], ids[0]),
        ("DIRECTION_INCOMING", "DIRECTION_OUTGOING"),
        ('"not_after": ', '"not_after": 1'),
        (signature, signature[:-8] + "A" * 8),
    ]:
        with pytest.raises((DoesNotHold, InvalidProof, jwt.InvalidSignatureError)):
            verify(text.replace(genuine, forged), root)

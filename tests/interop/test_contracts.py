"""An independent Peer, made of rfc8785 and PyJWT, negotiates with Kerfstok in both directions."""

import base64
import hashlib
import json
import time
import uuid

import jwt
import requests
import rfc8785
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from harness import PEERS, Peer, base64url

# Numbers and keys on which a canonical form can go wrong.
AWKWARD = {"\U00010000": 1e21, "\uffff": [0.1, 100.0, 5e-324], "é": '\u0000\u2028"', "10": None, "9": {"b": 1, "a": 2}}


def fsc_hash(kind, value, prefix=""):
    return f"$1${kind}$" + base64url(hashlib.sha3_512(prefix.encode() + rfc8785.dumps(value)).digest())


class Independent:
    def __init__(self, group, name, kerfstok):
        self.group, self.name, self.manager, self.received = group, name, kerfstok.url("manager"), []
        self.address = group.serve(self.answer, name)

    def answer(self, method, path, body):
        if method != "GET":
            self.received.append((method, path, json.loads(body)))
            return 201, {}
        chain = [base64.b64encode(link.public_bytes(Encoding.DER)).decode() for link in self.group.chain(self.name)]
        return 200, {"keys": [{"kty": "EC", "x5c": chain}], "peer_name": "Python", "services": []}

    def call(self, method, path, **arguments):
        headers = {"Fsc-Manager-Address": self.address}
        answer = requests.request(
            method, self.manager + path, headers=headers, **self.group.tls(self.name), **arguments
        )
        assert answer.ok, answer.text
        return answer

    def accept(self, method, path, content):
        payload = {"contract_content_hash": fsc_hash(1, content), "type": "accept", "signed_at": int(time.time())}
        body = {"content": content, "signature": self.group.sign(self.name, payload)}
        assert self.call(method, path, json=body).status_code == 201

    def verified(self, jws):
        keys = self.call("GET", "/v1/.well-known/jwks.json").json()["keys"]
        (key,) = (key for key in keys if key["x5t#S256"] == jwt.get_unverified_header(jws)["x5t#S256"])
        public_key = x509.load_der_x509_certificate(base64.b64decode(key["x5c"][0])).public_key()
        return jwt.decode(jws, public_key, ["RS512", "ES256"], {"verify_aud": False})

    def assert_last_signature(self, method, path, kind):
        *request, body = self.received[-1]
        payload = self.verified(body["signature"])
        assert request == [method, path]
        assert (payload["type"], payload["contract_content_hash"]) == (kind, fsc_hash(1, body["content"]))
        return body["content"]


def key_thumbprint(group, name):
    key = group.chain(name)[0].public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return hashlib.sha256(key).hexdigest()


def test_it_requests_a_service_of_ours_and_calls_it(group):
    service = group.serve(lambda *_: (200, "served"))
    provider = Peer(group, "register", {"inway": {"services": {"parking": {"url": service}}}}).start()
    python, now = Independent(group, "stijns", provider), int(time.time())
    identification = {
        "type": "OUTWAY_IDENTIFICATION_TYPE_PUBLIC_KEY_THUMBPRINT",
        "public_key_thumbprint": key_thumbprint(group, "stijns"),
    }
    grant = {
        "type": "GRANT_TYPE_SERVICE_CONNECTION",
        "service": {"type": "SERVICE_TYPE_SERVICE", "peer_id": PEERS["register"], "name": "parking"},
        "outway": {"peer_id": PEERS["stijns"], "identification": identification},
        "properties": AWKWARD,
    }
    content = {"fsc_version": "2.0.0", "iv": str(uuid.uuid4()), "group_id": "interop", "grants": [{"data": grant}]}
    content |= {"validity": {"not_before": now, "not_after": now + 3600}, "created_at": now}
    content |= {"hash_algorithm": "HASH_ALGORITHM_SHA3_512", "unknown": [2, 1]}
    content_hash = fsc_hash(1, content)

    python.accept("POST", "/v1/contracts", content)
    provider.run("contract", "accept", content_hash)
    assert python.assert_last_signature("PUT", f"/v1/contracts/{content_hash}/accept", "accept") == content

    form = {"grant_type": "client_credentials", "scope": fsc_hash(3, grant, content_hash), "client_id": PEERS["stijns"]}
    token = python.call("POST", "/v1/token", data=form).json()["access_token"]
    claims = python.verified(token)
    headers = {"Fsc-Authorization": f"Bearer {token}", "Fsc-Transaction-Id": str(uuid.uuid4())}
    assert requests.get(claims["aud"], headers=headers, **group.tls("stijns")).json() == "served"
    assert (claims["prp"], provider.listed("logs")[0]["grant_hash"]) == (AWKWARD, form["scope"])


def test_we_request_a_service_of_its_and_revoke(group):
    consumer = Peer(group, "stijns").start()
    python = Independent(group, "register", consumer)
    (ours,) = consumer.listed("contract", "request", PEERS["register"], "parking", "--manager", python.address)
    content = python.assert_last_signature("POST", "/v1/contracts", "accept")
    grant, content_hash = content["grants"][0]["data"], fsc_hash(1, content)
    assert (ours["hash"], ours["grants"][0]["hash"]) == (content_hash, fsc_hash(3, grant, content_hash))
    assert grant["outway"]["identification"]["public_key_thumbprint"] == key_thumbprint(group, "stijns")

    python.accept("PUT", f"/v1/contracts/{content_hash}/accept", content)
    assert consumer.listed("contract", "list")[0]["state"] == "valid"
    consumer.run("contract", "revoke", content_hash)
    python.assert_last_signature("PUT", f"/v1/contracts/{content_hash}/revoke", "revoke")

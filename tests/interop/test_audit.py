"""grpcio as a client of the Manager, and a verifier that is written from docs/formats.md alone."""

import base64
import hashlib
import importlib
import subprocess
import sys
from pathlib import Path

import grpc
import jwt
import pytest
import requests
import rfc8785
from cryptography import x509
from harness import GRANT, PEERS, REPOSITORY, base64url, eventually


def call(outway, times):
    answers = [requests.get(outway.url("outway") + "/parking", timeout=60) for _ in range(times)]
    return [answer.headers["Fsc-Transaction-Id"] for answer in answers]


def test_grpcio_lists_the_callers_records(group, monkeypatch):
    outputs = [f"--python_out={group.folder}", f"--grpc_python_out={group.folder}"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-Iproto", *outputs, "logging.proto"], cwd=REPOSITORY)
    monkeypatch.syspath_prepend(group.folder)
    messages, stubs = importlib.import_module("logging_pb2"), importlib.import_module("logging_pb2_grpc")
    outway, provider = group.gateways()
    sent = call(outway, 5)

    def ask(name, **request):
        certificate, key = group.files(name)
        credentials = grpc.ssl_channel_credentials(*(Path(f).read_bytes() for f in (group.root, key, certificate)))
        with grpc.secure_channel(f"localhost:{provider.ports['manager']}", credentials) as channel:
            request = messages.ListTransactionRecordsRequest(**request)
            return stubs.TransactionLogStub(channel).ListTransactionRecords(request, timeout=60)

    def ids(**request):
        return [record.transaction_id for record in ask("stijns", **request).records]

    first = ask("stijns", pagination={"limit": 2, "order": "SORT_ORDER_ASCENDING"})
    record = first.records[0]
    assert (record.transaction_id, record.direction, record.grant_hash) == (sent[0], messages.DIRECTION_INCOMING, GRANT)
    assert record.source.source.outway_peer_id == PEERS["stijns"]
    assert record.destination.destination.service_peer_id == PEERS["register"]
    assert ids(pagination={"start_id": first.next_start_id, "order": "SORT_ORDER_ASCENDING"}) == sent[2:]
    assert ids(pagination={"start_id": sent[2]}) == sent[1::-1]
    assert ids(filters=[{"transaction_id": sent[3]}]) == [sent[3]]
    assert ids(filters=[{"service_name": "other"}]) == ids(filters=[{"period": {"end": 5}}]) == []
    assert not ask("riemer", filters=[{"transaction_id": sent[3]}]).records
    with pytest.raises(grpc.RpcError) as refused:
        ids(pagination={"limit": 1001})
    assert refused.value.code() == grpc.StatusCode.INVALID_ARGUMENT and "limit" in refused.value.details()


def test_a_checkpoint_with_a_cut_is_verified_as_the_manual_says(group):
    outway, provider = group.gateways(inway={"seal": {"interval": "100ms"}})

    def get(path, **query):
        return requests.get(f"{provider.url('manager')}/v1/{path}", query, **group.tls("stijns")).json()

    def checkpoint():
        signed, [key] = get("logs/checkpoint")["checkpoint"], get(".well-known/jwks.json")["keys"]
        header = jwt.get_unverified_header(signed)
        assert (header["typ"], header["x5t#S256"]) == ("kerfstok-checkpoint+jwt", group.thumbprint("register"))
        return jwt.decode(signed, x509.load_der_x509_certificate(base64.b64decode(key["x5c"][0])).public_key(), "ES256")

    call(outway, 3)
    with (provider.folder / "kerfstok.toml").open("a") as settings:
        settings.write('[retention]\nrecords = "1s"\n')
    eventually("they are purged", lambda: provider.run("purge") and checkpoint().get("cut", {}).get("size") == 3)
    call(outway, 4)
    signed = eventually("the rest is sealed", lambda: (c := checkpoint())["size"] == 7 and c)

    size, frontier = signed["cut"]["size"], [base64.urlsafe_b64decode(h + "=") for h in signed["cut"]["frontier"]]
    for record in get("logs", sort_order="SORT_ORDER_ASCENDING")["records"]:
        top, bits = hashlib.sha256(b"\0" + rfc8785.dumps(record)).digest(), size
        while bits & 1:
            top, bits = hashlib.sha256(b"\1" + frontier.pop() + top).digest(), bits >> 1
        size, frontier = size + 1, [*frontier, top]
    root = frontier[-1]
    for left in reversed(frontier[:-1]):
        root = hashlib.sha256(b"\1" + left + root).digest()
    assert (signed["tree"], signed["size"], signed["root"]) == (f"peer:{PEERS['stijns']}", size, base64url(root))

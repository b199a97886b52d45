"""Checks an evidence file as docs/formats.md says, with pymerkle for the proofs. It leaves time stamps to OpenSSL."""

import base64
import hashlib
import json
from datetime import UTC, datetime
from typing import Any

import jwt
import rfc8785
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509 import verification
from pymerkle import InclusionProof, verify_inclusion  # type: ignore[import-untyped]
from pymerkle.core import _inclusion_path_layout  # type: ignore[import-untyped]

Json = dict[str, Any]
ALGORITHMS = ["RS256", "RS384", "RS512", "ES256", "ES384", "ES512"]
CALL = ("grant_hash", "service_name", "source", "destination")


class DoesNotHold(Exception):
    pass


def require(holds: object, what: str) -> None:
    if not holds:
        raise DoesNotHold(what)


def require_only(value: Json, names: str) -> None:
    require(value.keys() <= set(names.split()), "known members")


def without_duplicates(members: list[tuple[str, Any]]) -> Json:
    require(len(dict(members)) == len(members), "each name once")
    return dict(members)


def decode(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")


def fsc_hash(kind: int, value: Json, prefix: str = "") -> str:
    digest = hashlib.sha3_512(prefix.encode() + rfc8785.dumps(value)).digest()
    return f"$1${kind}$" + base64.urlsafe_b64encode(digest).decode().rstrip("=")


def signed_payload(jws: str, signer: Json, time_member: str, root: x509.Certificate) -> Json:
    """`signer` has the `peer_id` and its `certificates`."""
    leaf, *intermediates = (x509.load_der_x509_certificate(base64.b64decode(der)) for der in signer["certificates"])
    key: Any = leaf.public_key()
    payload: Json = json.loads(jwt.api_jws.decode(jws, key, ALGORITHMS))

    policy = verification.ExtensionPolicy
    builder = verification.PolicyBuilder().store(verification.Store([root]))
    builder = builder.time(datetime.fromtimestamp(payload[time_member], UTC))
    any_ca = policy.permit_all().require_present(x509.BasicConstraints, verification.Criticality.AGNOSTIC, None)
    builder = builder.extension_policies(ca_policy=any_ca, ee_policy=policy.permit_all())
    builder.build_client_verifier().verify(leaf, intermediates)

    holders = [field.value for field in leaf.subject.get_attributes_for_oid(x509.NameOID.SERIAL_NUMBER)]
    require(holders == [signer["peer_id"]], "the signer's Peer ID")
    require(decode(jwt.get_unverified_header(jws)["x5t#S256"]) == leaf.fingerprint(hashes.SHA256()), "the thumbprint")
    return payload


def check_inclusion(leaf: bytes, inclusion: Json, checkpoint: Json) -> None:
    require_only(inclusion, "index path")

    # pymerkle counts from 1, starts a path with the leaf, and wants to be told the side of each hash.
    number = inclusion["index"] + 1
    leaf_hash = hashlib.sha256(b"\0" + leaf).digest()
    sides, ranges = _inclusion_path_layout(number, checkpoint["size"])
    path = [leaf_hash, *map(decode, inclusion["path"])]
    require(len(path) == len(ranges), "the length of the path")

    proof = InclusionProof("sha256", True, checkpoint["size"], number, sides, path)
    verify_inclusion(leaf_hash, decode(checkpoint["root"]), proof)


def check_excerpt(excerpt: Json, member: str, root: x509.Certificate) -> Json:
    """Gives the payload of its checkpoint."""
    require_only(excerpt, "peer_id entries checkpoint certificates time_stamp")
    require(jwt.get_unverified_header(excerpt["checkpoint"])["typ"] == "kerfstok-checkpoint+jwt", "a checkpoint")
    checkpoint = signed_payload(excerpt["checkpoint"], excerpt, "iat", root)
    require(checkpoint["iss"] == excerpt["peer_id"], "the issuer")

    entries = excerpt["entries"]
    require(0 < len(entries) == len({entry["inclusion"]["index"] for entry in entries}), "distinct entries")
    for entry in entries:
        require_only(entry, f"{member} inclusion")
        leaf = rfc8785.dumps(entry[member]) if member == "record" else entry[member].encode()
        check_inclusion(leaf, entry["inclusion"], checkpoint)
    return checkpoint


def peers_of_record(record: Json) -> set[str]:
    ends = [*record["source"].items(), *record["destination"].items()]
    return {value for name, value in ends if name.endswith("peer_id")}


def peers_of_grant(grant: Json) -> set[str]:
    parties = [grant["outway"], grant["service"], grant.get("delegator"), grant["service"].get("delegator")]
    return {party["peer_id"] for party in parties if party}


def check_halves(evidence: Json, root: x509.Certificate) -> tuple[list[Json], str]:
    """Gives the records and their Group."""
    halves = evidence["halves"]
    require(len(halves) in (1, 2) and len({half["peer_id"] for half in halves}) == len(halves), "different Peers")

    records = []
    groups = set()
    for half in halves:
        checkpoint = check_excerpt(half, "record", root)
        groups.add(checkpoint["gid"])
        for record in (entry["record"] for entry in half["entries"]):
            is_outgoing = record["direction"] == "DIRECTION_OUTGOING"
            writer = record["source"]["outway_peer_id"] if is_outgoing else record["destination"]["service_peer_id"]
            require(writer == half["peer_id"], "the signer's own record")
            require(record["transaction_id"] == evidence["transaction_id"], "the Transaction ID")
            require(checkpoint["tree"] in {f"peer:{peer}" for peer in peers_of_record(record)}, "the tree")
            records.append(record)

    require(len(groups) == 1, "one Group")
    require(all(record[name] == records[0][name] for record in records for name in CALL), "one call")
    sent = [record for record in records if record["direction"] == "DIRECTION_OUTGOING"]
    pairs = [(one, other) for one in sent for other in records if other not in sent]
    require(not pairs or any(agree(*pair) for pair in pairs), "agreement")
    return records, groups.pop()


def agree(one: Json, other: Json) -> bool:
    traces = {record["trace_id"] for record in (one, other) if "trace_id" in record}
    is_same = len(traces) < 2 and one.get("additional_data") == other.get("additional_data")
    return is_same and bool(abs(one["created_at"] - other["created_at"]) <= 900)


def check_decisions(excerpt: Json, record: Json, group: str, root: x509.Certificate) -> None:
    checkpoint = check_excerpt(excerpt, "decision", root)
    require((checkpoint["tree"], checkpoint["gid"]) == ("decisions", group), "the tree of decisions")
    require(excerpt["peer_id"] in peers_of_record(record), "a Peer in the call")

    for entry in excerpt["entries"]:
        about = json.loads(entry["decision"])["attributes"]["adl.fsc.transaction_id"]
        require(about.lower() == record["transaction_id"], "a decision about the call")


def check_contract(contract: Json, record: Json, group: str, root: x509.Certificate) -> None:
    require_only(contract, "content signatures")
    content_hash = fsc_hash(1, contract["content"])
    grants = [grant["data"] for grant in contract["content"]["grants"]]
    by_hash = {fsc_hash(4 if "delegator" in grant else 3, grant, content_hash): grant for grant in grants}

    require(contract["content"]["group_id"] == group and record["grant_hash"] in by_hash, "the grant")
    grant = by_hash[record["grant_hash"]]
    require(grant["service"]["name"] == record["service_name"], "the grant's Service")
    require(grant["outway"]["peer_id"] == record["source"]["outway_peer_id"], "the grant's caller")
    require(peers_of_grant(grant) == peers_of_record(record), "the grant's Peers")

    peers = set().union(*map(peers_of_grant, grants))
    for signature in contract["signatures"]:
        require_only(signature, "peer_id type jws certificates")
        payload = signed_payload(signature["jws"], signature, "signed_at", root)
        require((payload["contract_content_hash"], payload["type"]) == (content_hash, signature["type"]), "its subject")
        require(signature["peer_id"] in peers, "a signer of the contract")
    accepted = {signature["peer_id"] for signature in contract["signatures"] if signature["type"] == "accept"}
    require(accepted == peers, "every acceptance")


def verify(text: str, root: x509.Certificate) -> list[Json]:
    """Gives the records that are proved, or raises an exception."""
    evidence = json.loads(text, object_pairs_hook=without_duplicates)
    require_only(evidence, "format transaction_id halves decisions contract peer_id_field missing")
    require(evidence["format"] == "kerfstok-evidence-1", "the format")

    records, group = check_halves(evidence, root)
    if "decisions" in evidence:
        check_decisions(evidence["decisions"], records[0], group, root)
    if "contract" in evidence:
        check_contract(evidence["contract"], records[0], group, root)
    return records

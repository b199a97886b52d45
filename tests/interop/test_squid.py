"""An Outway whose only way out is squid, with a password."""

import datetime
import subprocess
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import requests
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from harness import UNPRIVILEGED, Peer, eventually, free_port, is_open, spawn, system_program, unprivileged_folder

SQUID = """
http_port 127.0.0.1:{port}
pid_filename none
cache_log {folder}/cache.log
access_log stdio:{folder}/access.log
cache_mem 0
pinger_enable off
visible_hostname localhost
dns_nameservers 127.0.0.1
auth_param basic program /usr/lib/squid/basic_ncsa_auth {folder}/passwords
acl known proxy_auth REQUIRED
acl ann proxy_auth ann
acl loopback dst 127.0.0.1 ::1
http_access deny !known
http_access allow ann loopback
http_access deny all
"""


def start_squid(group):
    """Gives its URL and its access log. It knows ann and bob, and lets only ann out."""
    folder, port = unprivileged_folder(group.stack), free_port()
    hashed = subprocess.run(["openssl", "passwd", "-apr1", "s3cret"], capture_output=True, text=True, check=True).stdout
    (folder / "passwords").write_text(f"ann:{hashed}bob:{hashed}")
    (folder / "squid.conf").write_text(SQUID.format(port=port, folder=folder))

    command = [system_program("squid"), "-N", "-n", f"kerfstok{port}", "-f", folder / "squid.conf"]
    spawn(group.stack, command, cwd=folder, **UNPRIVILEGED)
    eventually("squid listens", lambda: is_open(port))
    return f"http://127.0.0.1:{port}", folder / "access.log"


def proxy_settings(group, url, credentials):
    file = group.folder / "proxy-credentials"
    file.write_text(credentials + "\n")
    return {"outbound_proxy": {"url": url, "credentials_file": str(file)}}


def test_calls_pass_and_refusals_are_explained(group):
    url, _ = start_squid(group)
    outway, _ = group.gateways(outway=proxy_settings(group, url, "ann:s3cret"))

    assert requests.get(outway.url("outway") + "/parking/x", timeout=60).json() == "served"

    for credentials, status in (("ann:mistaken", "407"), ("bob:s3cret", "403")):
        proxy_settings(group, url, credentials)
        report = outway.run("check", check=False)
        assert report.returncode == 1 and f"answered {status}" in report.stdout, report.stdout
        assert credentials[4:] not in report.stdout + report.stderr


def test_a_revocation_list_is_fetched_through_it(group):
    url, access_log = start_squid(group)
    files = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=group.folder))
    threading.Thread(target=files.serve_forever, args=(0.05,), daemon=True).start()
    group.stack.callback(files.shutdown)

    list_url = f"http://127.0.0.1:{files.server_port}/ca.crl"
    reissue_with_list(group, "stijns", list_url)
    report = Peer(group, "stijns", proxy_settings(group, url, "ann:s3cret")).run("check", check=False).stdout

    assert any(list_url in line and "is current" in line for line in report.splitlines()), report
    eventually("squid has logged it", lambda: f"GET {list_url} ann" in access_log.read_text())


def reissue_with_list(group, name, list_url):
    """Replaces the Group's root by one that has a list, and has that issue this Peer's certificate again."""
    key, old = ec.generate_private_key(ec.SECP256R1()), group.chain(name)[0]
    issuer = x509.Name.from_rfc4514_string("CN=Root with a list")
    start, end = old.not_valid_before_utc, datetime.datetime.now(datetime.UTC) + datetime.timedelta(days=90)

    def issue(file, subject, public_key, extensions):
        builder = x509.CertificateBuilder(issuer, subject, public_key, x509.random_serial_number(), start, end)
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        Path(file).write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))

    point = x509.DistributionPoint([x509.UniformResourceIdentifier(list_url)], None, None, None)
    names = old.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    issue(group.root, issuer, key.public_key(), [x509.BasicConstraints(ca=True, path_length=None)])
    issue(group.files(name)[0], old.subject, old.public_key(), [names, x509.CRLDistributionPoints([point])])

    empty = x509.CertificateRevocationListBuilder(issuer, start, end).add_extension(x509.CRLNumber(1), critical=False)
    (group.folder / "ca.crl").write_bytes(empty.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER))

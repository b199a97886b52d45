"""An Inway behind HAProxy, which speaks the PROXY protocol."""

import subprocess

import pytest
import requests
from harness import Peer, eventually, free_port, is_open, spawn, system_program

HAPROXY = """
global
    maxconn 50
    nbthread 1
defaults
    timeout connect 60s
    timeout client 60s
    timeout server 60s
listen inway
    bind 127.0.0.1:{port}
    unique-id-format %ci:%cp
    server inway 127.0.0.1:{inway} {header} check inter 50ms check-ssl verify none check-send-proxy crt {credential}
frontend statistics
    mode http
    bind 127.0.0.1:{statistics}
    stats uri /
"""


@pytest.mark.parametrize("header", ["send-proxy", "send-proxy-v2", "send-proxy-v2 proxy-v2-options crc32c,unique-id"])
def test_calls_and_health_checks_pass_and_the_log_names_the_client(group, capfd, header):
    port, statistics = free_port(), free_port()
    address = f"https://localhost:{port}"
    section = {"address": address, "services": {"parking": {"url": group.serve(lambda *_: (200, "served"))}}}
    inway = Peer(group, "register", {"inway": section, "proxy_protocol": {"from": ["127.0.0.1"]}}).start()

    certificate, key = group.files("stijns")
    credential, settings = group.folder / "both.pem", group.folder / "haproxy.cfg"
    credential.write_text((group.certs / "stijns.pem").read_text() + (group.certs / "stijns.key").read_text())
    ports = {"port": port, "statistics": statistics, "inway": inway.ports["inway"]}
    settings.write_text(HAPROXY.format(header=header, credential=credential, **ports))
    spawn(group.stack, [system_program("haproxy"), "-db", "-f", settings])
    eventually("HAProxy listens", lambda: is_open(port))

    page = f"http://127.0.0.1:{statistics}/;csv"
    eventually("a health check has passed", lambda: "L6OK" in requests.get(page, timeout=60).text)
    outway = group.consumer_of(address).start()
    assert requests.get(outway.url("outway") + "/parking/x", timeout=60).json() == "served"

    # It has no token, so it is refused, which is logged.
    curl = ["curl", "--disable", "-s", "--interface", "127.0.0.7", "--ipv4", "--cacert", group.root]
    subprocess.run([*curl, "--cert", certificate, "--key", key, address], check=True, timeout=60)
    assert "from=127.0.0.7:" in capfd.readouterr().err

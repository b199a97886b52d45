"""Starts nginx, gunicorn and Node with TLS on loopback, each with a pair of gateways before it."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

from harness import Group, Peer, eventually, free_port, is_open, spawn, system_program
from request_table import ANSWERS, LARGE, NODE_ANSWERS, UNFINISHED_ANSWERS

PROGRAMS = Path(__file__).parent / "programs"
# The second server retires a connection after 25 requests, where the default is 1,000.
NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr crit;
events {{}}
http {{
    access_log off; client_max_body_size 0; gzip on; gzip_types text/plain;
    absolute_redirect off; ssl_certificate {certificate}; ssl_certificate_key {key};
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    server {{
        listen 127.0.0.1:{port} ssl http2;
        location /files/ {{ root .; }}
        location /small {{ client_max_body_size 1k; }}
        location / {{ proxy_pass {node}; proxy_http_version 1.1; }}
    }}
    server {{
        listen 127.0.0.1:{retiring_port} ssl http2; keepalive_requests 25;
        location / {{ access_log retiring.log; proxy_pass {node}; }}
    }}
}}
"""


@dataclass
class Routes:
    """The two ways to one server."""

    direct: str
    through: str
    gateways: tuple[Peer, Peer]


def behind_gateways(group: Group, url: str) -> Routes:
    """The Outway has TLS, without which Java and curl do not choose HTTP/2."""
    service = {"url": url} | ({"ca": [group.root]} if url.startswith("https") else {})
    inway = Peer(group, "register", {"inway": {"services": {"parking": service}}}).start()

    certificate, key = group.files("stijns")
    outway = group.consumer_of(inway.url("inway"), {"outway": {"certificate": certificate, "key": key}}).start()
    return Routes(url, f"https://localhost:{outway.ports['outway']}", (outway, inway))


def start_servers(group: Group) -> dict[str, Routes]:
    folder = group.folder
    certificate, key = group.files("register")
    ports = {name: free_port() for name in ("node", "node-http2", "gunicorn", "nginx", "nginx-retiring")}

    (folder / "answers.json").write_text(json.dumps(ANSWERS | NODE_ANSWERS | UNFINISHED_ANSWERS))
    (folder / "files/folder").mkdir(parents=True)
    (folder / "files/large").write_bytes(LARGE)
    (folder / "files/text.txt").write_text("0123456789" * 100)
    places = {
        "port": ports["nginx"],
        "retiring_port": ports["nginx-retiring"],
        "node": f"https://127.0.0.1:{ports['node']}",
    }
    (folder / "nginx.conf").write_text(NGINX.format(certificate=certificate, key=key, **places))

    gunicorn = [sys.executable, "-m", "gunicorn", "--pythonpath", str(PROGRAMS), "--log-level", "error"]
    gunicorn += [
        "--threads",
        "4",
        "--graceful-timeout",
        "1",
        "--keep-alive",
        "60",
        "--certfile",
        certificate,
        "--keyfile",
        key,
    ]
    commands = [
        ["node", str(PROGRAMS / "node_service.js"), "http1", str(ports["node"]), certificate, key],
        ["node", str(PROGRAMS / "node_service.js"), "http2", str(ports["node-http2"]), certificate, key],
        [*gunicorn, "--no-control-socket", "--bind", f"127.0.0.1:{ports['gunicorn']}", "wsgi_service"],
        [system_program("nginx"), "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"],
    ]
    for command in commands:
        spawn(group.stack, command, gently="gunicorn" in command, cwd=folder)

    routes = {name: behind_gateways(group, f"https://localhost:{port}") for name, port in ports.items()}
    eventually("the servers listen", lambda: all(map(is_open, ports.values())))
    return routes

"""Runs kerfstok, PostgreSQL and small foreign servers on loopback, with the development PKI."""

import base64
import glob
import json
import os
import random
import shutil
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypeVar

import jwt
import requests
import tomli_w
from cryptography import x509
from cryptography.hazmat.primitives import hashes

KERFSTOK = os.environ["KERFSTOK"]
REPOSITORY = Path(__file__).parents[2]
PEERS = {"stijns": "00000009000000000001", "register": "00000009000000000002", "riemer": "00000009000000000003"}
GRANT = "$1$3$cGFya2luZw"
# PostgreSQL and PgBouncer refuse to run as root.
UNPRIVILEGED: dict[str, Any] = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}
# `requests` lets these win over the CA that a session is given, and the tests trust only their own.
os.environ.pop("REQUESTS_CA_BUNDLE", None)
os.environ.pop("CURL_CA_BUNDLE", None)
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "localhost,127.0.0.1"

Sections = dict[str, Any]
Answer = Callable[[str, str, bytes], tuple[int, Any]]
T = TypeVar("T")

_ports = iter(random.sample(range(20000, 32000), 12000))


def is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port() -> int:
    return next(port for port in _ports if not is_open(port))


def eventually(what: str, holds: Callable[[], T]) -> T:
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(OSError):
            if result := holds():
                return result
        time.sleep(0.05)
    raise AssertionError(f"it never came true that {what}")


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def unprivileged_folder(stack: ExitStack) -> Path:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="kerfstok-interop-")))
    if UNPRIVILEGED:
        shutil.chown(folder, **UNPRIVILEGED)
    return folder


def spawn(
    stack: ExitStack, command: Sequence[str | Path], gently: bool = False, **options: Any
) -> subprocess.Popen[Any]:
    """`gently` is for a program that must end its own children."""
    process = subprocess.Popen(command, **options)
    stack.callback(process.wait)
    stack.callback(process.terminate if gently else process.kill)
    return process


def system_program(name: str) -> str:
    return shutil.which(name) or f"/usr/sbin/{name}"


def postgres_program(name: str) -> str:
    return max(glob.glob(f"/usr/lib/postgresql/*/bin/{name}"), default=name)


def start_postgres(stack: ExitStack) -> int:
    """Gives the port of a throwaway cluster."""
    folder, port = unprivileged_folder(stack), free_port()

    def run(name: str, *arguments: str) -> None:
        program = postgres_program(name)
        subprocess.run([program, "-D", "data", *arguments], cwd=folder, check=True, capture_output=True, **UNPRIVILEGED)

    run("initdb", "-A", "trust", "-U", "postgres", "-E", "UTF8", "--locale=C", "--no-sync")
    run("pg_ctl", "-l", "log", "-o", f"-p {port} -k {folder} -c listen_addresses=127.0.0.1", "-w", "start")
    stack.callback(run, "pg_ctl", "-m", "immediate", "-w", "stop")
    return port


class Group:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self.stack, self.certs = folder, stack, folder / "certs"
        subprocess.run([KERFSTOK, "dev-certs", "--dir", self.certs], check=True, capture_output=True)
        self.root = str(self.certs / "root.pem")

    def files(self, name: str) -> tuple[str, str]:
        return str(self.certs / f"{name}.pem"), str(self.certs / f"{name}.key")

    def chain(self, name: str) -> list[x509.Certificate]:
        return x509.load_pem_x509_certificates((self.certs / f"{name}.pem").read_bytes())

    def thumbprint(self, name: str) -> str:
        return base64url(self.chain(name)[0].fingerprint(hashes.SHA256()))

    def sign(self, name: str, payload: dict[str, Any]) -> str:
        key = (self.certs / f"{name}.key").read_text()
        return jwt.encode(payload, key, "ES256", {"x5t#S256": self.thumbprint(name)})

    def tls(self, name: str) -> dict[str, Any]:
        """Arguments for `requests` that make a call as this Peer."""
        return {"cert": self.files(name), "verify": self.root, "timeout": 60}

    def serve(self, answer: Answer, name: str | None = None) -> str:
        """Starts a server, with mutual TLS if it is a Peer's. `answer(method, path, body)` gives status and JSON."""

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def respond(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, content = answer(self.command, self.path, body)
                encoded = json.dumps(content).encode()
                self.send_response(status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(encoded)))
                self.end_headers()
                self.wfile.write(encoded)

            do_GET = do_POST = do_PUT = do_DELETE = respond

            def handle(self) -> None:
                # A Peer that is killed resets its connections.
                with suppress(ConnectionError):
                    super().handle()

            def log_message(self, *_: Any) -> None:
                pass

        ThreadingHTTPServer.request_queue_size = 1024
        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if name:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.root)
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_cert_chain(*self.files(name))
            server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        self.stack.callback(server.shutdown)
        return f"https://localhost:{server.server_port}" if name else f"http://127.0.0.1:{server.server_port}"

    def gateways(
        self, outway: Sections | None = None, inway: Sections | None = None, service: str | None = None
    ) -> tuple["Peer", "Peer"]:
        """Both gateways, with tokens from a foreign Manager. The Outway's alias is `parking`."""
        service = service or self.serve(lambda *_: (200, "served"))
        provider = Peer(self, "register", {"inway": {"services": {"parking": {"url": service}}}} | (inway or {}))
        return self.consumer_of(provider.url("inway"), outway).start(), provider.start()

    def consumer_of(self, inway: str, sections: Sections | None = None) -> "Peer":
        """An Outway that has a grant for the Inway at this address. It has yet to be started."""
        claims: dict[str, Any] = {"gth": GRANT, "gid": "interop", "sub": PEERS["stijns"], "iss": PEERS["register"]}
        claims |= {"svc": "parking", "aud": inway, "exp": int(time.time()) + 3600}
        token = self.sign("register", claims | {"cnf": {"x5t#S256": self.thumbprint("stijns")}})
        manager = self.serve(lambda *_: (200, {"access_token": token}), "register")
        grant = {"hash": GRANT, "peer_id": PEERS["register"], "manager": manager, "alias": "parking"}
        sections = sections or {}
        return Peer(self, "stijns", sections | {"outway": {"grants": [grant]} | sections.get("outway", {})})


class Peer:
    """One `kerfstok serve`. Each listener gets a free port, and a Manager always runs."""

    def __init__(self, group: Group, name: str, sections: Sections | None = None, binary: str = KERFSTOK) -> None:
        self.group = group
        self.name = name
        self.binary = binary
        self.folder = Path(tempfile.mkdtemp(dir=group.folder))

        settings: Sections = {"manager": {}, "monitoring": {}} | (sections or {})
        listeners = {"outway", "inway", "manager", "monitoring", "admin", "decision_log", "txlog_api"}
        self.ports = {section: free_port() for section in listeners & settings.keys()}
        for section, port in self.ports.items():
            address = {"address": self.url(section)} if section in ("inway", "manager") else {}
            settings[section] = {"listen": f"127.0.0.1:{port}"} | address | settings[section]
        settings["group"] = {"id": "interop", "trust_anchors": [group.root]}
        settings["peer"] = dict(zip(("certificate", "key"), group.files(name), strict=True))
        settings["database"] = {"write_timeout": "20s"} | settings.get("database", {})

        self.settings: Sections = {}
        self.configure(settings)

    def configure(self, sections: Sections) -> None:
        """Replaces these sections of the file. Commands see that at once, and `serve` at its next start."""
        self.settings |= sections
        (self.folder / "kerfstok.toml").write_text(tomli_w.dumps(self.settings))

    def url(self, section: str) -> str:
        plain = section in ("outway", "monitoring", "admin")
        return f"{'http://127.0.0.1' if plain else 'https://localhost'}:{self.ports[section]}"

    def start(self) -> "Peer":
        self.process = spawn(self.group.stack, [self.binary, "serve"], cwd=self.folder)
        ready = self.url("monitoring") + "/health/ready"
        eventually("it starts or ends", lambda: self.process.poll() is not None or requests.get(ready, timeout=60).ok)
        assert self.process.poll() is None
        return self

    def stop(self) -> None:
        self.process.terminate()
        assert self.process.wait(timeout=60) == 0

    def run(self, *arguments: str | Path, check: bool = True) -> subprocess.CompletedProcess[str]:
        done = subprocess.run([self.binary, *arguments], cwd=self.folder, capture_output=True, text=True, timeout=120)
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    def listed(self, *arguments: str) -> list[Any]:
        return [json.loads(line) for line in self.run(*arguments, "--format", "jsonl").stdout.split("\n") if line]

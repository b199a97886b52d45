"""Starts what a benchmark needs on loopback: certificates, PostgreSQL, nginx and Kerfstok."""

import glob
import itertools
import json
import os
import shutil
import socket
import ssl
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import tomli_w

KERFSTOK = os.environ["KERFSTOK"]
CONSUMER, PROVIDER, PRINCIPAL, RARE = (f"0000000900000000000{number}" for number in range(1, 5))
# PostgreSQL refuses to run as root.
UNPRIVILEGED: dict[str, Any] = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}
NGINX = """daemon off; worker_processes auto; worker_rlimit_nofile 16384; pid {name}.pid; error_log stderr;
events {{ worker_connections 8192; }}
http {{ access_log off; keepalive_requests 100000000; {temporary} proxy_http_version 1.1; {body} }}"""

_numbers = itertools.count(15000)


def run(*command: object, **options: Any) -> str:
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    if done.returncode != 0:
        raise RuntimeError(f"{command[:3]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return str(done.stdout)


def is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port() -> int:
    return next(port for port in _numbers if not is_open(port))


def wait_until(holds: Callable[[], object], seconds: int = 30, pause: float = 0.1) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} seconds in vain")
        time.sleep(pause)


def postgres_program(name: str) -> str:
    return max(glob.glob(f"/usr/lib/postgresql/*/bin/{name}"), default=name)


class Rig(ExitStack):
    """Leaving it stops every process and removes every file."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="kerfstok-bench-")))
        self.folder.chmod(0o777)
        self.root = str(self.folder / "root.pem")
        self._issue("root", "/CN=Benchmark")
        for peer in (CONSUMER, PROVIDER, PRINCIPAL, RARE):
            extensions = ("-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=DNS:localhost")
            self._issue(peer, f"/O=Peer/serialNumber={peer}", "-CA", "root.pem", "-CAkey", "root.key", *extensions)
        self.port = free_port()
        self._postgres("initdb", "-D", "primary", "-A", "trust", "-U", "postgres", "-E", "UTF8", "--locale=C")
        self._start_postgres("primary", self.port)

    def _issue(self, name: str, subject: str, *more: str) -> None:
        files = ("-keyout", f"{name}.key", "-out", f"{name}.pem")
        run(
            "openssl", "req", "-x509", "-newkey", "rsa:3072", "-nodes", "-subj", subject, *files, *more, cwd=self.folder
        )

    def _postgres(self, program: str, *arguments: object) -> None:
        run(postgres_program(program), *arguments, cwd=self.folder, **UNPRIVILEGED)

    def _start_postgres(self, name: str, port: int) -> None:
        options = f"-p {port} -k '' -c listen_addresses=127.0.0.1 -c shared_buffers=1GB -c max_wal_size=8GB"
        self._postgres("pg_ctl", "-D", name, "-l", f"{name}.log", "-o", options, "-w", "start")
        self.callback(self._postgres, "pg_ctl", "-D", name, "-m", "immediate", "-w", "stop")

    def add_synchronous_standby(self) -> None:
        self._postgres("pg_basebackup", "-D", "standby", "-R", "-c", "fast", "-d", self.url("postgres"))
        self._start_postgres("standby", free_port())
        url = self.url("postgres")
        sql(url, "ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
        wait_until(lambda: sql(url, "SELECT sync_state FROM pg_stat_replication") == "sync")

    def url(self, database: str) -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}?sslmode=disable"

    def database(self) -> str:
        name = f"bench_{next(_numbers)}"
        sql(self.url("postgres"), f"CREATE DATABASE {name}")
        return self.url(name)

    def files(self, peer: str) -> tuple[str, str]:
        return str(self.folder / f"{peer}.pem"), str(self.folder / f"{peer}.key")

    def tls(self, peer: str) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.root)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.load_cert_chain(*self.files(peer))
        return context

    def spawn(self, command: list[str], folder: Path, port: int) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(command, cwd=folder)
        self.callback(process.wait)
        self.callback(process.terminate)
        wait_until(lambda: is_open(port))
        return process

    def nginx(self, server: str, upstream: int | None = None, tls: bool = False) -> int:
        port = free_port()
        body = f"server {{ listen 127.0.0.1:{port} {'ssl' if tls else ''} backlog=4096; {server} }}"
        if upstream:
            body += f"upstream next {{ server 127.0.0.1:{upstream}; keepalive 1024; keepalive_requests 100000000; }}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = "".join(f"{kind}_temp_path temporary-{port};" for kind in kinds)
        (self.folder / f"{port}.conf").write_text(NGINX.format(name=port, temporary=temporary, body=body))
        self.spawn(["nginx", "-e", "stderr", "-p", str(self.folder), "-c", f"{port}.conf"], self.folder, port)
        return port


class Peer:
    """One `kerfstok serve`, with a Manager and metrics, and otherwise with the default settings."""

    def __init__(self, rig: Rig, peer: str, url: str, *, binary: str = KERFSTOK, **sections: dict[str, Any]) -> None:
        self.binary = binary
        self.url, self.folder = url, Path(tempfile.mkdtemp(dir=rig.folder))
        settings: dict[str, Any] = {"manager": {}} | sections | {"monitoring": {}}
        self.ports = {name: free_port() for name in settings if name not in ("pdp", "seal", "limits")}
        for name, port in self.ports.items():
            address = {"address": f"https://localhost:{port}"} if name in ("inway", "manager") else {}
            settings[name] = settings[name] | address | {"listen": f"127.0.0.1:{port}"}
        self.manager = settings["manager"]["address"]
        certificate, key = rig.files(peer)
        settings["group"] = {"id": "bench", "trust_anchors": [rig.root]}
        settings |= {"peer": {"certificate": certificate, "key": key}, "database": {"url": url}}
        (self.folder / "kerfstok.toml").write_text(tomli_w.dumps(settings | {"log": {"level": "warn"}}))
        self.process = rig.spawn([binary, "serve"], self.folder, self.ports["monitoring"])

    def command(self, *arguments: str) -> Any:
        return json.loads(run(self.binary, *arguments, "--format", "json", cwd=self.folder))

    def await_seal(self, log: str = "records") -> None:
        sealed = f"SELECT max(position) FROM old_seals WHERE tree = '{log}'"
        wait_until(lambda: sql(self.url, f"SELECT ({sealed}) = max(position) FROM {log}") == "t", 600, pause=0.5)

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()


def megabytes(pid: int, field: str) -> float:
    """`VmHWM` is the peak, and `VmRSS` the present."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """Of a process and its children, also those that have ended."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            parent = int(fields[1])
            if pid in (int(path.parent.name), parent):
                ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def sql(url: str, *statements: str) -> str:
    commands = [word for statement in statements for word in ("-c", statement)]
    return run(
        shutil.which("psql") or postgres_program("psql"), "-qAtX", "-v", "ON_ERROR_STOP=1", url, *commands
    ).strip()


def report(measure: str, result: str) -> None:
    print(f"| {measure} | {result} |", flush=True)

"""Has curl and Java send the table's requests, and notes what both ends saw of each."""

import hashlib
import json
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from harness import GRANT, Group, spawn
from real_servers import PROGRAMS
from request_table import Case

# By aspect, such as "status" or "request header accept".
Observation = dict[str, Any]


class Clients:
    def __init__(self, group: Group) -> None:
        self.group = group
        java = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", str(PROGRAMS / "Client.java"), group.root]
        self.java = spawn(group.stack, java, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)

    def send(self, client: str, origin: str, cases: Sequence[Case]) -> list[Observation]:
        with tempfile.TemporaryDirectory(dir=self.group.folder) as folder:
            calls = [(case, Path(folder, str(number))) for number, case in enumerate(cases)]
            for case, place in calls:
                place.write_bytes(case.body or b"")

            if client == "java":
                endings = [self.send_by_java(origin, case, place) for case, place in calls]
            else:
                endings = self.send_by_curl(client, origin, calls)
            return [observe(place, ending) for (_, place), ending in zip(calls, endings, strict=True)]

    def send_by_java(self, origin: str, case: Case, place: Path) -> str:
        assert self.java.stdin and self.java.stdout
        body = "" if case.body is None else place
        headers = [part for header in case.headers for part in header]

        fields = [place, case.method, origin + case.target, body, case.manner, "Fsc-Grant-Hash", GRANT, *headers]
        print(*fields, sep="\t", file=self.java.stdin)
        return str(self.java.stdout.readline().strip())

    def send_by_curl(self, client: str, origin: str, calls: list[tuple[Case, Path]]) -> list[str]:
        """One process sends them all, so that connections are used again."""
        command = ["curl", "--disable"]
        for case, place in calls:
            command += ["--http2" if client == "curl-http2" else "--http1.1", "--cacert", self.group.root]
            command += [*curl_options(case, place), origin + case.target, "--next"]

        codes = subprocess.run(command[:-1], capture_output=True, text=True, timeout=300).stdout.split()
        return [{"0": "whole", "28": "hangs"}.get(code, "broken") for code in codes]


def curl_options(case: Case, place: Path) -> list[str]:
    options = ["--silent", "--globoff", "--path-as-is", "--max-time", "15", "--write-out", "%{exitcode}\n"]
    options += ["--dump-header", f"{place}.head", "-H", f"Fsc-Grant-Hash: {GRANT}"]
    if case.method == "HEAD":
        options += ["--head", "--output", f"{place}.unused"]
    else:
        options += ["--request", case.method, "--output", f"{place}.body"]

    if case.body is not None:
        options += ["--data-binary", f"@{place}"]
    for name, value in case.headers:
        options += ["-H", f"{name}: {value}" if value else f"{name};"]

    manners = {
        "": ["-H", "Expect:"],
        "chunked": ["-H", "Transfer-Encoding: chunked"],
        "expect": ["-H", "Expect: 100-continue", "--expect100-timeout", "60"],
        "http1.0": ["--http1.0", "--no-alpn"],
    }
    return options + manners[case.manner]


def observe(place: Path, ending: str) -> Observation:
    seen: Observation = {"ending": ending}
    head, body = (path.read_bytes() if path.exists() else b"" for path in map(place.with_suffix, (".head", ".body")))
    if not head:
        return seen

    *heads, trailers = head.decode("latin1").split("\r\n\r\n")
    *interim, seen["status"] = (int(head.split()[1]) for head in heads)
    seen["interim answers"] = interim
    note_fields(seen, "answer", fields_of(heads[-1].split("\r\n")[1:]))
    seen["trailers"] = [(name.lower(), value) for name, value in fields_of(trailers.split("\r\n"))]

    if body and seen.get("answer header content-type") == ["application/x-seen"]:
        request = json.loads(body)
        note_fields(seen, "request", request.pop("headers"))
        seen |= {f"request {aspect}": value for aspect, value in request.items()}
        # It is the length of this report, which names the headers that differ.
        seen.pop("answer header content-length", None)
    else:
        seen["answer body"] = body if len(body) < 300 else hashlib.sha256(body).hexdigest()
    return seen


def fields_of(lines: list[str]) -> list[tuple[str, str]]:
    return [(name, value.strip()) for name, _, value in (line.partition(":") for line in lines if line)]


def note_fields(seen: Observation, side: str, fields: Iterable[Sequence[str]]) -> None:
    for name, value in fields:
        # HTTP/2 has these in place of the request line and `Host`.
        if name in (":method", ":path", ":scheme"):
            continue
        name = "host" if name == ":authority" else name

        seen.setdefault(f"{side} header {name.lower()}", []).append(value)
        seen[f"{side} spelling {name.lower()}"] = name

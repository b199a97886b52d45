"""The requests that are sent both directly and through the gateways, and the answers that some of them ask for."""

import gzip
import random
from dataclasses import dataclass
from typing import Any

LARGE = random.Random(0).randbytes(1 << 20)
NODE = ("node", "node-http2")
SCRIPTED = (*NODE, "gunicorn")
CURL = ("curl", "curl-http2")


@dataclass(frozen=True)
class Case:
    name: str
    target: str = "/echo"
    method: str = "GET"
    headers: tuple[tuple[str, str], ...] = ()
    body: bytes | None = None
    # "chunked", "expect" or "http1.0".
    manner: str = ""
    clients: tuple[str, ...] = (*CURL, "java")
    servers: tuple[str, ...] = (*SCRIPTED, "nginx")


def answer(
    status: int = 200,
    headers: dict[str, list[str]] | None = None,
    body: str = "",
    ending: str = "length",
    hints: bool = False,
) -> dict[str, Any]:
    return {"status": status, "headers": headers or {}, "body": body, "ending": ending, "hints": hints}


def with_headers(name: str, *headers: tuple[str, str], **more: Any) -> Case:
    return Case(name, headers=headers, **more)


def from_nginx(name: str, *headers: tuple[str, str], target: str = "/files/text.txt", **more: Any) -> Case:
    return Case(name, target, headers=headers, servers=("nginx",), **more)


ANSWERS = {
    "/no-content": answer(204),
    "/not-modified": answer(304, {"ETag": ['"a"']}),
    "/empty": answer(),
    "/created": answer(201, {"Location": ["/things/1"]}, "made"),
    "/redirect": answer(307, {"Location": ["https://example.org/a%20b?c#d"]}),
    "/challenge": answer(401, {"WWW-Authenticate": ['Basic realm="a"', "Bearer"]}, "who?"),
    "/failure": answer(500, {"Content-Type": ["application/problem+json"]}, "{}"),
    "/busy": answer(503, {"Retry-After": ["1"]}, "later"),
    "/unknown-status": answer(599, body="odd"),
    "/cookies": answer(headers={"Set-Cookie": ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2; Path=/"]}),
    "/odd-headers": answer(headers={"X-Empty": [""], "X-Long": ["a" * 3000], "x-miXed": ["1"], "X-Latin": ["café"]}),
    "/compressed": answer(headers={"Content-Encoding": ["gzip"]}, body=gzip.compress(b"a" * 99).decode("latin1")),
    "/chunked": answer(body="a" * 70000, ending="chunks"),
}
NODE_ANSWERS = {
    "/trailer": answer(headers={"Trailer": ["X-Sum"]}, body="a", ending="trailer"),
    "/unannounced-trailer": answer(body="a", ending="trailer"),
    "/hints": answer(body="a", hints=True),
}
# These never end as they should, so they have tests of their own.
UNFINISHED_ANSWERS = {"/endless": answer(body="first\n", ending="never"), "/cut": answer(body="a", ending="cut")}

TARGETS = [
    *("/", "/a/", "//a//b", "/a%2Fb%2fc", "/a%20b+c", "/caf%C3%A9", "/%E9", "/a;v=1,2", "/a:b@c", "/~!$&'()*="),
    *("/%2541", "/a.b/..c/...", "/a?b=1&b=2&c&=d", "/a?b=%26+%20/../?", "/a?" + "q" * 3000),
]
# Java refuses or changes these.
RAW_TARGETS = ["/a?b[]=1&c={d}|^", '/a?b="c"', "/a?b=100%", "/a[1]|b", "/a?b=<c>`", "/a?"]

CASES = [
    *(Case(f"target {target[:30]}", target) for target in TARGETS),
    *(Case(f"target {target}", target, clients=CURL, servers=("gunicorn", "nginx")) for target in RAW_TARGETS),
    Case("dot segments", "/a/../b/./c"),
    *(Case(method, method=method) for method in ("HEAD", "OPTIONS", "DELETE", "POST", "PROPFIND")),
    *(
        Case(f"{method} with a body", method=method, body=b"a=1")
        for method in ("POST", "PUT", "PATCH", "DELETE", "GET")
    ),
    Case("empty body", method="POST", body=b""),
    Case("large body", method="PUT", body=LARGE),
    Case("chunked body", method="POST", body=LARGE[:70000], manner="chunked"),
    Case("empty chunked body", method="POST", body=b"", manner="chunked"),
    Case("100-continue", method="POST", body=LARGE[:70000], manner="expect", servers=("node", "gunicorn")),
    # Over HTTP/2 these servers leave some clients waiting, also without the gateways.
    Case("100-continue", method="POST", body=b"a", manner="expect", clients=("curl",), servers=("node-http2", "nginx")),
    Case("compressed body", method="POST", headers=(("Content-Encoding", "gzip"),), body=gzip.compress(b"a")),
    Case("HTTP/1.0", manner="http1.0", clients=("curl",)),
    Case("HTTP/1.0 upload", method="POST", body=b"a", manner="http1.0", clients=("curl",)),
    Case("HTTP/1.0 download", "/chunked", manner="http1.0", clients=("curl",), servers=SCRIPTED),
    with_headers("repeated header", ("X-A", "2"), ("X-B", "x"), ("X-A", "1"), ("X-A", "2")),
    with_headers("empty header", ("X-Empty", "")),
    with_headers("long header", ("X-Long", "a" * 7000)),
    with_headers("many headers", *((f"X-{number}", "a") for number in range(80))),
    with_headers("non-ASCII header", ("X-Name", "Zoë €"), clients=CURL),
    with_headers("spaces and quotes", ("X-A", 'a  "b, c"')),
    with_headers("SOAP", ("SOAPAction", '"urn:a"'), ("Content-Type", "text/xml"), method="POST", body=b"<a/>"),
    with_headers("odd spelling", ("x-miXed", "1"), ("X_Under", "2")),
    with_headers("cookies", ("Cookie", "a=1; b=2")),
    with_headers("credentials", ("Authorization", "Basic YTpi")),
    with_headers("negotiation", ("Accept-Encoding", "br, gzip;q=0.5"), ("Accept-Language", "nl")),
    with_headers("forwarded", ("Forwarded", "for=192.0.2.1"), ("X-Forwarded-For", "192.0.2.1"), ("Via", "1.1 a")),
    with_headers("trace", ("traceparent", f"00-{'4b' * 16}-{'f0' * 8}-01"), ("tracestate", "a=1")),
    with_headers("one hop", ("Connection", "X-Hop"), ("X-Hop", "1"), ("Keep-Alive", "5"), clients=("curl",)),
    *(Case(f"answer {target}", target, servers=SCRIPTED) for target in ANSWERS),
    *(Case(f"answer {target}", target, servers=NODE) for target in NODE_ANSWERS),
    Case("trailer asked for", "/trailer", headers=(("TE", "trailers"),), clients=CURL, servers=NODE),
    from_nginx("file", target="/files/large"),
    from_nginx("HEAD of a file", method="HEAD"),
    from_nginx("range", ("Range", "bytes=5-9")),
    from_nginx("range beyond the end", ("Range", "bytes=99999-")),
    from_nginx("unchanged file", ("If-None-Match", "*")),
    from_nginx("failed precondition", ("If-Match", '"other"')),
    from_nginx("compressed file", ("Accept-Encoding", "gzip")),
    from_nginx("missing file", target="/files/missing"),
    from_nginx("folder without its slash", target="/files/folder"),
    from_nginx("refused upload", target="/small", method="POST", body=LARGE * 4, clients=("curl",)),
    from_nginx(
        "upload refused beforehand", target="/small", method="POST", body=LARGE, manner="expect", clients=("curl",)
    ),
]

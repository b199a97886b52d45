"""The differences that docs/differences.md allows, by the names that it gives them."""

import re
from dataclasses import dataclass
from typing import Any

from harness import REPOSITORY
from request_table import Case

ONE_HOP = ("connection", "keep-alive", "te", "transfer-encoding", "x-hop")
ADDED = ("fsc-authorization", "fsc-request-peer-id", "fsc-transaction-id")
STANDARD_SPELLINGS = ("SOAPAction", "ETag", "WWW-Authenticate")


@dataclass(frozen=True)
class Difference:
    client: str
    server: str
    case: Case
    aspect: str
    direct: Any
    through: Any

    def __str__(self) -> str:
        values = f"{self.direct!r:.200} directly, {self.through!r:.200} through the gateways"
        return f"{self.client} to {self.server}, {self.case.name}: {self.aspect} is {values}"

    def allowed_as(self) -> str | None:
        match self.aspect.split(), self.direct, self.through:
            case [_, "header", name], None, _ if name in ADDED:
                return "FSC's headers"
            case ["request", "header", "fsc-grant-hash"], _, None:
                return "FSC's headers"
            case [_, "header", name], _, None if name in ONE_HOP:
                return "Headers for one hop"
            case [_, "header", "connection" | "te" | "transfer-encoding"], _, _:
                return "Headers for one hop"
            case ["request", "header", "content-length"], None, ["0"]:
                return "An empty body's length"
            # Servers answer 411 to such a method without a length.
            case ["request", "header", "content-length"], ["0"], None if self.case.method not in ("POST", "PUT"):
                return "An empty body's length"
            case [_, "spelling", _], _, _ if self.direct not in STANDARD_SPELLINGS:
                return "Capitals in header names"
            case ["request", "header", "expect"], _, None:
                return "Interim answers"
            case (["interim", "answers"], [103], []) | (["interim", "answers"], [], [100]):
                return "Interim answers"
            case ["trailers"], _, [] if self.client == "curl" and ("TE", "trailers") not in self.case.headers:
                return "Trailers"
            case ["outcome"], _, ("whole", 400) | ("broken", None) if set(self.case.target) & set('"<>'):
                return "Characters that no URL may hold"
        return None


def listed_in_manual() -> set[str]:
    manual = (REPOSITORY / "docs/differences.md").read_text()
    return set(re.findall(r"^\| \*\*(.+?)\*\* \|", manual, re.MULTILINE))

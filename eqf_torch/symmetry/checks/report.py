"""What `check_system` gives back."""

import sys
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...errors import SPELL


class Finding(NamedTuple):
    """One line of a report. A "note" is worth knowing, and does not make the filter wrong."""

    name: str
    status: Literal["ok", "note", "FAIL", "skip"]
    message: str


@dataclass(frozen=True)
class Report:
    """Print it, or `assert` it: it is true if nothing failed. Index it by a check's name."""

    system: str
    findings: tuple[Finding, ...]

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed."""
        return [finding.name for finding in self.findings if finding.status == "FAIL"]

    def __bool__(self) -> bool:
        return not self.failed

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def __repr__(self) -> str:
        width = max(len(finding.name) for finding in self.findings)
        lines = [f"  {status:4}  {name:{width}}  {message}" for name, status, message in self.findings]
        verdict = f"failed {', '.join(self.failed)}" if self.failed else "all checks passed"
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return "\n".join([f"{self.system}: {verdict}", *lines]).encode(encoding, SPELL).decode(encoding)

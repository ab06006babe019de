"""The outcome of `check`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Finding:
    """One check at one state."""

    name: str
    where: str
    passed: bool
    #: What is wrong and what to do; empty if the check passed.
    message: str = ""
    #: The relative mismatch and the most that is accepted, where the check measures one.
    mismatch: float | None = None
    limit: float | None = None
    #: What was seen, where a check missed its limit in a way that cannot spoil an answer.
    note: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "passed", bool(self.passed))
        if self.passed:
            object.__setattr__(self, "message", "")

    def excused(self, reason: str) -> Finding:
        """A failure turned into a note."""
        return self if self.passed else replace(self, passed=True, note=reason)


@dataclass(frozen=True, repr=False)
class CheckReport:
    """Every finding of `check`. It prints as a table, followed by what each failure means."""

    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if not finding.passed)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        rows = [("check", "where", "mismatch", "limit", "")] + [
            (f.name, f.where, _number(f.mismatch), _number(f.limit), _verdict(f))
            for f in self.findings
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        notes = [f"Note on {f.name} ({f.where}): {f.note}" for f in self.findings if f.note]
        verdict = "All checks passed." if self.passed else f"{len(self.failures)} checks FAILED:"
        return "\n".join([*lines, "", *notes, verdict, *explained(self.failures)])


def explained(failures: Iterable[Finding]) -> list[str]:
    """Each message once, with the states at which it was found."""
    states: dict[str, dict[str, None]] = {}
    for finding in failures:
        states.setdefault(finding.message, {})[finding.where] = None
    return [f"- {message} (Found: {', '.join(where)}.)" for message, where in states.items()]


def _verdict(finding: Finding) -> str:
    if finding.note:
        return "note"
    return "ok" if finding.passed else "FAILED"


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.1e}"

"""The one line that closes a comparison."""

from __future__ import annotations

from collections.abc import Sequence

from compare.comparison import VERIFIED, Row, Section
from compare.contenders import Contender
from compare.formatting import ratio
from formulations import Status

_AGREE = "verified answers agree"


def verdict(sections: Sequence[Section]) -> str:
    """Say whether the verified answers agree, and how much faster the reference solver is."""
    if faults := [fault for section in sections for fault in section.faults]:
        return "FAILED: " + " ".join(faults)
    findings = {section.kind.upper(): _finding(section) for section in sections}
    if len(set(findings.values())) == 1:
        found = findings.popitem()[1]
        found = _agreement(sections) if found == _AGREE else found
    else:
        found = "; ".join(f"on {kind}, {finding}" for kind, finding in findings.items())
    return "; ".join(filter(None, (found, _speed(sections)))) + "."


def _finding(section: Section) -> str:
    verified = [row.solution for row in section.rows if row.solution.status in VERIFIED]
    if not verified:
        return "no answer is verified"
    if any(each.status is Status.INFEASIBLE for each in verified):
        return "no allocation meets the deadline"
    if len(verified) == 1:
        return f"only {verified[0].solver} has a verified answer"
    # Among verified answers, only one that falls short has a note.
    if any(row.note for row in section.rows if row.solution.status in VERIFIED):
        return "stationary points differ, which is no disagreement"
    return _AGREE


def _agreement(sections: Sequence[Section]) -> str:
    """Keep the verdict from hiding solvers that ran and have no verified answer."""
    statuses = [row.solution.status for section in sections for row in section.rows]
    ran = [status in VERIFIED for status in statuses if status is not Status.UNAVAILABLE]
    return _AGREE if all(ran) else f"{sum(ran)} of {len(ran)} answers are verified, and they agree"


def _speed(sections: Sequence[Section]) -> str:
    """Set the reference against its fastest verified rival, which flatters it least."""
    contests = [
        (row.time_ratio, row.solution.solver, section.reference)
        for section in sections
        for row in _rivals(section)
        if row.time_ratio
    ]
    # a1:kkt is kkt again, so it is a rival only when no outside solver is.
    contests = [each for each in contests if not Contender(each[1]).own] or contests
    if not contests:
        return ""
    lead, rival, reference = min(contests)
    if lead < 1:
        return f"{rival} is {ratio(1 / lead)}× as fast as {reference}"
    return f"{reference} is {ratio(lead)}× as fast as {rival}"


def _rivals(section: Section) -> list[Row]:
    verified = [row for row in section.rows if row.solution.status in VERIFIED]
    rivals = [row for row in verified if row.solution.solver != section.reference]
    return rivals if len(rivals) < len(verified) else []

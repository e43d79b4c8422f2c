"""Running suites over cases, and the document that reports it."""

from __future__ import annotations

import importlib
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compare.validation.suite import Case, Check, NotTestableError, Suite
from formulations import InputError
from formulations.document import strict

VALIDATION_FORMAT = 1
#: Each is `SUITE` in the module of its name.
SUITES = ("agreement", "roadmap", "lemmas", "prices", "invariance", "known-answers", "certificate")


class Outcome(NamedTuple):
    """The checks of one suite on one case."""

    suite: str
    case: Case
    checks: list[Check]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.result == "fail"]


def load_suite(name: str) -> Suite:
    if name not in SUITES:
        raise InputError(f"{name!r} is not a suite. Choose from {', '.join(SUITES)}.")
    suite: Suite = importlib.import_module(f"compare.validation.{name.replace('-', '_')}").SUITE
    return suite


def plan(suites: Iterable[str], cases: Sequence[Case] = ()) -> list[tuple[str, Case]]:
    """Pair each suite with these cases, or with its own if there are none."""
    names = (name.replace(" ", "-").replace("_", "-") for name in suites)
    loaded = {name: load_suite(name) for name in names}
    return [(name, case) for name, of in loaded.items() for case in cases or of.built_in_cases()]


def run_case(suite: str, case: Case) -> Outcome:
    """Run one suite on one case. A crash is a failed check, so that the other cases still run."""
    checks: list[Check] = []
    pending = load_suite(suite).checks
    try:
        # A NaN fails its check, which says more than NumPy's warning would.
        with np.errstate(all="ignore"):
            checks.extend(pending(case))
    except NotTestableError as reason:
        checks.append(Check("all", "the suite applies", None, note=str(reason)))
    except Exception as fault:
        note = f"{type(fault).__name__}: {fault}"
        checks.append(Check("all", "the suite runs to its end", math.inf, note=note))
    return Outcome(suite, case, checks)


def validate(suites: Iterable[str] = SUITES, cases: Sequence[Case] = ()) -> list[Outcome]:
    """Run suites on these cases, or each on its built-in ones."""
    return [run_case(suite, case) for suite, case in plan(suites, cases)]


def validation_document(
    outcomes: Sequence[Outcome], saved: Sequence[tuple[Outcome, Path | None]]
) -> dict[str, Any]:
    """Describe a run, and where its failing cases are, in strict JSON: NaN and ∞ become null."""
    checks = [
        {"suite": suite, "case": case.name, **check._asdict(), "result": check.result}
        for suite, case, found in outcomes
        for check in found
    ]
    results = [check["result"] for check in checks]
    return {
        "format": VALIDATION_FORMAT,
        "passed": "fail" not in results,
        "counts": {result: results.count(result) for result in ("pass", "fail", "skipped")},
        "failures": [
            {
                "suite": at.suite,
                "case": at.case.name,
                "step": at.failures[0].step,
                "file": path and str(path),
            }
            for at, path in saved
        ],
        "checks": strict(checks),
    }

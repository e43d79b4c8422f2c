"""Suites that could prove the paper's roadmap, or this package, wrong."""

from compare.validation.runner import SUITES, Outcome, validate
from compare.validation.suite import Case, Check

__all__ = ["SUITES", "Case", "Check", "Outcome", "validate"]

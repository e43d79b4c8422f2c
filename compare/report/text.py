"""Numbers and other people's text, made fit for a page."""

from __future__ import annotations

import math
import unicodedata

#: What a cell shows when it has no value.
NO_VALUE = "–"

# Control characters, and the lone surrogates that stand for bytes which were not UTF-8.
_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """Return text on one line, with a visible mark for each character that would act."""
    line = " ".join(str(text).splitlines()).replace("\t", " ")
    if line.isprintable():
        return line
    return "".join("\N{REPLACEMENT CHARACTER}" if _acts(letter) else letter for letter in line)


def _acts(letter: str) -> bool:
    return (
        unicodedata.category(letter) in _UNPRINTABLE
        or unicodedata.bidirectional(letter) in _REORDERING
    )


def shortened(text: str, longest: int) -> str:
    """Cut the middle out of a long text, since names often differ only at their ends."""
    if len(text) <= longest:
        return text
    half = (longest - 1) // 2
    return f"{text[:half]}…{text[-half:]}"


def number(value: float, digits: int = 3) -> str:
    """Write a number to a few significant digits, with an exponent only when it is extreme."""
    if math.isnan(value):
        return NO_VALUE
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0:
        return "0"
    if not 1e-3 <= abs(rounded) < 1e7:
        mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
    return f"{rounded:,.{decimals}f}"


def duration(seconds: float) -> str:
    """Write a time in the unit that suits it."""
    if math.isnan(seconds):
        return NO_VALUE
    for scale, unit in ((1.0, "s"), (1e-3, "ms")):
        if seconds >= 0.9995 * scale:
            return f"{number(seconds / scale)} {unit}"
    return f"{number(seconds * 1e6)} µs"


def counted(count: int, noun: str) -> str:
    """Write "1 case" or "2 cases"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

"""Text for LaTeX, in which nothing that was typed is a command."""

from __future__ import annotations

import re
import unicodedata

from compare.formatting import safe_text

_SPELLINGS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    # At the start of a row, [ and * would be read as arguments of the \\ before them.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$"
        for letter in "αβγδεζηθκμνπρστφω"
    },
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "–": r"\textendash{}",
    "…": r"\dots{}",
    "µ": r"\textmu{}",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "−": "$-$",
}
# What pdfLaTeX sets without a package: these accents on a Latin letter, and these letters.
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0306\u0307\u0308\u030a\u030b\u030c")
_LETTERS = set("ÆæØøßŒœŁłÇçŞş")


def latex_text(text: object) -> str:
    """Return LaTeX that prints the text, and compiles under pdfLaTeX, XeLaTeX and LuaLaTeX."""
    spelt = "".join(map(_spelt, unicodedata.normalize("NFC", safe_text(text))))
    return re.sub("-(?=-)", "-{}", spelt)


def _spelt(letter: str) -> str:
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if letter.isascii() or letter in _LETTERS or _is_accented_latin(letter):
        return letter
    # pdfLaTeX stops at a letter that it lacks, so it gets the code point instead.
    return rf"\ifdefined\Umathchar {letter}\else(U+{ord(letter):04X})\fi{{}}"


def _is_accented_latin(letter: str) -> bool:
    return letter < "\u017f" and unicodedata.normalize("NFD", letter)[1:] in _ACCENTS

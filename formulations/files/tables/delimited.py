"""The rows of a text file whose cells are parted by commas, semicolons, tabs or bars."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from formulations.errors import InputError
from formulations.files import limits
from formulations.files.numerals import COMMA_BY_CUSTOM, POINT_BY_CUSTOM
from formulations.files.tables.rows import Row, Sheet, known_fields, with_content
from formulations.files.vocabulary import Vocabulary

_SEPARATORS = ",;\t|"


def delimited_sheet(text: TextIO, path: Path, vocabulary: Vocabulary) -> Sheet:
    """Return a file's rows, parted by the separator that gives the best header."""
    lines = chain.from_iterable(_line_blocks(text, path))
    top = list(islice(lines, limits.ROWS_ABOVE_HEADER))
    separator = max(_SEPARATORS, key=lambda mark: _merit(top, mark, vocabulary))
    rows = with_content(_rows(chain(top, lines), separator, path), str(path))
    decimal = COMMA_BY_CUSTOM if separator == ";" else POINT_BY_CUSTOM
    return Sheet(str(path), "line", rows, decimal, ragged=False)


def _line_blocks(text: TextIO, path: Path) -> Iterator[list[str]]:
    while block := text.read(limits.LINE_CHARACTERS) + text.readline(limits.LINE_CHARACTERS + 1):
        # Fixed-width exports pad with NUL, and a table pasted from a page comes in a code fence.
        lines = io.StringIO(block.replace("\0", ""), newline="").readlines()
        if "```" in block:
            lines = ["\n" if line.startswith("```") else line for line in lines]
        if max(map(len, lines), default=0) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}: it has a line of over {limits.LINE_CHARACTERS:,} characters, the limit. "
                "Check that this is a table."
            )
        yield lines


def _merit(lines: list[str], separator: str, vocabulary: Vocabulary) -> tuple[int, int]:
    """Rank a separator by the fields that it finds in one line, then by the cells in all."""
    rows: list[list[str]] = []
    for line in lines:
        with suppress(csv.Error):
            rows += csv.reader([line], delimiter=separator, skipinitialspace=True)
    return max((known_fields(row, vocabulary) for row in rows), default=0), sum(map(len, rows))


def _rows(lines: Iterable[str], separator: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, separator):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {number}: a quotation mark opens here and is not closed. Close it."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Tell a cell that a stray quotation mark let run over whole rows from one of several lines."""
    row_marks = max(len(cells) - 1, 2)
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(separator) >= row_marks for line in later_lines)

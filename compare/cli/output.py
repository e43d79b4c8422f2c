"""What commands print. Results go to standard output; progress and warnings to standard error.

Nothing here reads markup, so ids and solvers' messages are printed as the text that they are.
"""

from __future__ import annotations

import json
import os
import sys
import textwrap
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from compare.formatting import safe_text
from formulations.errors import InputError

_PROSE_WIDTH = 80
_UNLIMITED = 100_000
_NARROWEST_TEXT = 12
_SECONDS_BETWEEN_LOG_LINES = 10.0
_STAND_INS = str.maketrans({"µ": "u", "×": "x", "²": "2", "·": "*", "−": "-", "≤": "<="})
_COLOURS = {
    **dict.fromkeys(("optimal", "stationary", "pass", "passed"), "green"),
    **dict.fromkeys(("feasible", "infeasible", "timeout"), "yellow"),
    **dict.fromkeys(("failed", "fail", "FAIL", "FAILED"), "red"),
    "unavailable": "dim",
}


def say(text: str = "", *, style: str = "", wrap: bool = True, indent: str = "") -> None:
    """Print prose on standard output. `indent` starts each line of a paragraph but its first."""
    console = _console(sys.stdout)
    width = min(console.width, _PROSE_WIDTH)
    for line in _printable(text, sys.stdout, lines=True).split("\n"):
        if wrap:
            line = textwrap.fill(
                line,
                width,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
        console.print(Text(line, style), soft_wrap=True)


def note(text: str) -> None:
    """Print a warning or a word of progress on standard error."""
    print(_printable(text, sys.stderr, lines=True), file=sys.stderr, flush=True)


def json_text(document: Any) -> str:
    """Return strict JSON, in ASCII so that any terminal or code page carries it."""
    return json.dumps(document, allow_nan=False) + "\n"


def print_json(document: Any) -> None:
    """Print the one JSON document of a `--json` run."""
    sys.stdout.write(json_text(document))
    sys.stdout.flush()


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[object] | str],
    *,
    left: Collection[int] = (0,),
    gap: int = 2,
) -> None:
    """Print a table in which nothing is cut short.

    The columns numbered in `left` hold text, which folds to fit the terminal; the others hold
    numbers, which never do. A row that is a plain string starts a section under that name.
    """
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0))
    for n, header in enumerate(headers):
        table.add_column(
            _cell(header, lines=True),
            justify="left" if n in left else "right",
            no_wrap=n not in left,
            overflow="fold",
        )
    for row in rows:
        if isinstance(row, str):
            table.add_section()
            table.add_row(_cell(row), style="bold")
        else:
            table.add_row(*map(_cell, row))
    console = _console(sys.stdout)
    _fit(table, console, left)
    with console.capture() as drawn:
        console.print(table)
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()), flush=True)


def _fit(table: Table, console: Console, left: Collection[int]) -> None:
    """Narrow the text columns towards the console's width, then widen the console to the table."""
    excess = console.measure(table, options=console.options.update_width(_UNLIMITED)).maximum
    excess -= console.width
    widths = {
        n: max(cell.cell_len for cell in (column.header, *column.cells) if isinstance(cell, Text))
        for n, column in enumerate(table.columns)
        if n in left
    }
    while excess > 0 and max(widths.values(), default=0) > _NARROWEST_TEXT:
        widest = max(widths, key=widths.__getitem__)
        widths[widest] -= 1
        table.columns[widest].max_width = widths[widest]
        excess -= 1
    console.size = (_UNLIMITED, console.height)


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Show progress on standard error, and yield `advance(steps=1, doing="")`.

    A terminal gets a bar that vanishes at the end; a log gets a line now and then.
    """
    if not sys.stderr.isatty():
        yield _logged_progress(description, total)
        return
    from rich import progress as bars

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(20),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[doing]}", markup=False),
    )
    # Few redraws, so that the bar takes no time from a solve that is being timed.
    with bars.Progress(
        *columns,
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=2,
    ) as bar:
        task = bar.add_task(safe_text(description), total=total, doing="")

        def advance(steps: int = 1, doing: str = "") -> None:
            bar.update(task, advance=steps, doing=safe_text(doing))

        yield advance


def _logged_progress(description: str, total: int | None) -> Callable[..., None]:
    done, last = 0, time.monotonic()

    def advance(steps: int = 1, doing: str = "") -> None:
        nonlocal done, last
        done += steps
        if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            count = f"{done}" if total is None else f"{done} of {total}"
            note(f"{description}: {count} done" + (f" ({safe_text(doing)})" if doing else ""))

    return advance


def check_output_path(path: Path, *, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse a file that can't be written, or that is an input, before any work is done."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"{path}: you may not write here. Choose another place.")
    if path.exists() and any(Path(given).exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path}: this is an input of the run. Choose another name.")


def _console(stream: TextIO) -> Console:
    width = None if stream.isatty() or "COLUMNS" in os.environ else _PROSE_WIDTH
    return Console(file=stream, width=width, highlight=False, markup=False, emoji=False)


def _cell(value: object, *, lines: bool = False) -> Text:
    text = _printable(value, sys.stdout, lines=lines)
    return Text(text, _COLOURS.get(text, ""))


def _printable(text: object, stream: TextIO, *, lines: bool) -> str:
    safe, encoding = safe_text(text, lines=lines), stream.encoding or "utf-8"
    try:
        safe.encode(encoding)
    except UnicodeEncodeError:
        return safe.translate(_STAND_INS).encode(encoding, "backslashreplace").decode(encoding)
    return safe

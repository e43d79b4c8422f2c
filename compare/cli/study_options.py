"""What `reproduce` and `sweep` share. Only click is imported at the top."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

seed = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The seed of the first drop; each further drop takes the next.",
)


def drops(default: int, meaning: str) -> Any:
    return click.option(
        "--drops", type=click.IntRange(min=1), default=default, show_default=True, help=meaning
    )


def folder(default: str) -> Any:
    return click.option(
        "--output",
        "-o",
        "folder",
        type=click.Path(file_okay=False, writable=True, path_type=Path),
        default=default,
        show_default=True,
        metavar="FOLDER",
        help="Where the report goes.",
    )


def prepare(target: Path) -> None:
    """Refuse a folder that can't be written before any work is done, and load the kernels."""
    import kkt_solver
    from compare.cli.output import check_output_path

    first_new = next((p for p in reversed([target, *target.parents]) if not p.exists()), None)
    check_output_path(first_new or target / "report.html")
    kkt_solver.warm_up()

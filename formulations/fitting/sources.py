"""Finding ratings in files and folders, whichever of the known kinds they are."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from formulations.errors import InputError
from formulations.files.loading import TABLE_SUFFIXES
from formulations.files.tables import TableOptions
from formulations.fitting.netflix import netflix_ratings
from formulations.fitting.ratings import Ratings, table_ratings
from formulations.fitting.ssv360 import has_ssv360_name, is_ssv360, ssv360_ratings

_NETFLIX_NAME = "NFLX_dataset_public.py"


def read_ratings(
    *sources: str | os.PathLike[str],
    by: str | Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> list[Ratings]:
    """Return each group's ratings from tables, SSV360's files, Netflix's file, or their folders.

    `by` names the columns that form the groups. Groups of one name in several files are pooled.
    """
    columns = list(dict.fromkeys([by] if isinstance(by, str) else by))
    options = TableOptions(encoding, sheet, decimal)
    groups: dict[str, list[Ratings]] = {}
    for path in rating_files(sources):
        for ratings in _read(path, columns, options):
            groups.setdefault(ratings.group, []).append(ratings)
    return [_pooled(parts) for parts in groups.values()]


def rating_files(sources: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """Return the files that these files and folders stand for, each once."""
    files = [file for source in sources for file in _files(Path(source))]
    return list({os.path.realpath(file): file for file in files}.values())


def _files(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on an over-long name)
        return [path]
    # Both datasets come among many other tables, which are no ratings.
    published = [f for f in path.rglob("*") if has_ssv360_name(f) or f.name == _NETFLIX_NAME]
    tables = [file for file in path.glob("[!.~]*") if file.suffix.lower() in TABLE_SUFFIXES]
    if not (published or tables):
        raise InputError(f"{path}: this folder holds no table of ratings. Name a file.")
    return sorted(published or tables)


def _read(path: Path, by: Sequence[str], options: TableOptions) -> list[Ratings]:
    if path.suffix.lower() == ".py":
        return netflix_ratings(path, by)
    # A pipe can be opened only once.
    if os.path.isfile(path) and is_ssv360(path):  # noqa: PTH113
        return ssv360_ratings(path, by, options)
    return table_ratings(path, by, options)


def _pooled(parts: list[Ratings]) -> Ratings:
    columns = zip(*((p.bitrate_bps, p.resolution_px, p.score) for p in parts), strict=True)
    return Ratings(parts[0].group, *map(np.concatenate, columns))

"""Writing a file so that it is either whole or as it was."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from formulations.errors import InputError

Content = str | bytes | Iterable[str]


def write_atomically(path: str | os.PathLike[str], content: Content) -> None:
    """Replace a file in one step, creating its folder. Text, whole or in pieces, is UTF-8.

    A link is followed and an existing file keeps its permissions. A path that can't be written
    is an InputError.
    """
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device such as /dev/stdout must be written to, never replaced.
            with target.open("wb") as stream:
                stream.writelines(_encoded(content))
        else:
            _replace(Path(os.path.realpath(target)), content)
    except OSError as error:
        raise InputError(
            f"{target}: it can't be written ({error.strerror}). Choose another path."
        ) from None


def _replace(target: Path, content: Content) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.writelines(_encoded(content))
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _encoded(content: Content) -> Iterable[bytes]:
    if isinstance(content, bytes):
        return [content]
    pieces = [content] if isinstance(content, str) else content
    return (piece.encode("utf-8", "backslashreplace") for piece in pieces)

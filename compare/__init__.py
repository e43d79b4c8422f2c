"""Do the paths agree, and which is faster?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from compare.solvers import solve

__all__ = ["solve"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `ucr --help` imports no numerical library.
    if name == "solve":
        from compare.solvers import solve

        return solve
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

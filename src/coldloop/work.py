"""Long work: how it tells its progress, and how many cores it may use."""

import os
from collections.abc import Callable

Progress = Callable[[float], None]
"""Called with the share done."""


def unwatched(share: float) -> None:
    """The progress of work that nobody watches."""


def part_of(progress: Progress | None, part: int, parts: int) -> Progress:
    """The progress of one of several equal pieces of work, counted from 0."""
    return (lambda share: progress((part + share) / parts)) if progress else unwatched


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

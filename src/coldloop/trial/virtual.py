"""An event loop that jumps to its next timer instead of waiting for it."""

import asyncio
import contextlib
import gc
import selectors
from collections.abc import Iterator
from typing import Any

_OBJECTS_BETWEEN_COLLECTIONS = 2_000_000


class Jumper(selectors.SelectSelector):
    """Moves the clock on by the time that the loop would wait. It looks at no socket."""

    # From zero: at a wall clock's magnitude, a float cannot hold a short wait and the loop hangs.
    now_s = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("every task waits and no timer is set; is one doing real I/O?")
        self.now_s += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """For code that waits only on timers and on other tasks."""

    def __init__(self, jumper: Jumper | None = None) -> None:
        self._jumper = jumper or Jumper()
        super().__init__(self._jumper)
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self._jumper.now_s

    def run_in_executor(self, *arguments: Any) -> Any:  # type: ignore[override]
        # Hours of lab time would pass while the thread worked, and no two runs would agree.
        raise RuntimeError("the virtual clock cannot wait for a thread; a model must do no I/O")


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Keep the garbage collector from searching a large fleet's objects again and again.

    Its rare collections are longer, so this is for the virtual clock only.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *thresholds[1:])
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)

"""For how long the cause that a plug has given for a trip holds."""

import contextlib
import logging
import math
from pathlib import Path

from coldloop.devices import Clock

OPENS_WITHIN_S = 10.0
"""An alarm was only a warning if the relay is still closed this long after it."""
_LONGEST_CAUSE = 40

log = logging.getLogger(__name__)


class Trip:
    """Whether one plug has tripped. A trip lasts until the relay is seen closed.

    An alarm is sent once and cannot be asked for again, so the cause is kept in a file at `path`
    for the next process.
    """

    def __init__(self, clock: Clock, path: Path | None) -> None:
        self._clock, self._path = clock, path
        self._is_closed: bool | None = None
        self._is_shed = False
        self._named: str | None = None
        """The cause that the plug has named, perhaps just before it opens."""
        self._named_s = -math.inf
        if path:
            with contextlib.suppress(OSError, ValueError):
                self._named = path.read_text("ascii")[:_LONGEST_CAUSE] or None
        self._kept = self._named

    @property
    def cause(self) -> str | None:
        return None if self._is_closed else self._named

    @property
    def is_unexplained(self) -> bool:
        """Whether the relay may be open, with neither an OFF nor a cause to account for it."""
        return not (self._is_closed or self._is_shed or self._named)

    def note_cause(self, cause: str) -> None:
        if self._is_shed and not self._is_closed:
            return  # our OFF opened the relay, so an alarm must not keep the fridge off
        self._named, self._named_s = cause, self._clock.now()
        self._keep()

    def note_relay(self, is_closed: bool) -> None:
        has_closed = is_closed and not self._is_closed
        if has_closed or (is_closed and self._clock.now() - self._named_s > OPENS_WITHIN_S):
            self._named = None
        if has_closed and self._is_closed is not None:
            self._is_shed = False
        self._is_closed = is_closed
        self._keep()

    def note_off(self) -> None:
        """An OFF is about to be sent."""
        self._named = self.cause
        self._is_shed = self._named is None

    def note_end_of_off(self) -> None:
        """An OFF has failed, or an ON is about to be sent."""
        self._is_shed = False

    def _keep(self) -> None:
        if self._path is None or self.cause == self._kept:
            return
        self._kept = self.cause
        try:
            if self._kept:
                self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._path.write_text(self._kept, "ascii")
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("%s: cannot keep the state of a trip: %s", self._path, error.strerror)

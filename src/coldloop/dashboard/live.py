"""The page of a running trial: stop it, pause its shedding, exclude a fridge or add a note."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from coldloop.bench.links import describe
from coldloop.bench.operator import MOST_NOTE_CHARACTERS, Operator, Status
from coldloop.control.controller import Phase
from coldloop.dashboard.access import DEFAULT_PORT, LOOPBACK
from coldloop.dashboard.board import Board
from coldloop.dashboard.server import WATCHABLE_SPEED, TooManyOrdersError, serving
from coldloop.errors import InputError
from coldloop.metrics.trial import (
    NEVER_RESTORED,
    NOTHING_TO_RESTORE,
    STOPPED_FIRST,
    TrialResult,
    alarm_sentences,
    collapse_sentences,
    unaudited_warnings,
    why_no_restore_time,
)
from coldloop.reports.trial.summary import NOTHING_TO_RESTORE_SENTENCE
from coldloop.site.build import real_devices
from coldloop.site.config import TrialConfig
from coldloop.text import some_of
from coldloop.trial.series import is_virtual

STOP_REASON = "the live page"
MOST_A_MINUTE = 20
"""Of notes, and of resumes. An order that makes the fridges safer is never refused."""
_NO_RESTORE_TIME = {
    STOPPED_FIRST: "The frequency was not yet restored.",
    NEVER_RESTORED: "The frequency was never restored.",
    NOTHING_TO_RESTORE: NOTHING_TO_RESTORE_SENTENCE,
}


class _Allowance:
    """Refuses the orders of one kind past MOST_A_MINUTE in any minute."""

    def __init__(self, plural: str) -> None:
        self._plural = plural
        self._taken_s: deque[float] = deque(maxlen=MOST_A_MINUTE)

    @contextlib.contextmanager
    def spending(self) -> Iterator[None]:
        """An order that fails is not counted."""
        now_s = time.monotonic()
        if len(self._taken_s) == MOST_A_MINUTE and now_s < self._taken_s[0] + 60:
            raise TooManyOrdersError(
                f"The page takes {MOST_A_MINUTE} {self._plural} a minute. "
                f"Try again in {math.ceil(self._taken_s[0] + 60 - now_s)} s."
            )
        yield
        self._taken_s.append(now_s)


class LivePage:
    """Watches an operator's trials, one after another, and passes the page's orders on."""

    def __init__(self, operator: Operator, setting: str) -> None:
        self.board = Board()
        self.link = ""
        self._operator, self._setting = operator, setting
        self._ending: dict[str, Any] | None = None
        self._notes, self._resumes = _Allowance("notes"), _Allowance("resumes")

    def watch(self, status: Status) -> None:
        if self.board.status and self.board.status.run_dir != status.run_dir:
            self.board = Board()
        self.board.watch(status)

    def describe(self) -> dict[str, Any]:
        return {
            "setting": self._setting,
            "stalled_s": self.board.age_s if self.board.stalled else None,
            "stopping": self._operator.stop_reason is not None,
            "paused": self._operator.paused,
            "most_note_characters": MOST_NOTE_CHARACTERS,
            "ending": self._ending,
        }

    def control(self, order: object) -> None:
        match order:
            case {"action": "stop"}:
                self._operator.stop(STOP_REASON)
            case {"action": "exclude", "fridge": str(name), "excluded": bool(excluded)}:
                status = self.board.status
                if status is None or name not in status.snapshot.fridges.names:
                    raise InputError(f"No fridge is called {name!r}.")
                self._operator.exclude(name, excluded)
            case {"action": "pause"}:
                self._operator.paused = True
            case {"action": "resume"}:
                with self._resumes.spending():
                    self._operator.paused = False
            case {"action": "note", "text": str(text)}:
                status = self.board.status
                if self._ending or (status and status.phase is Phase.STOP):
                    raise InputError("The trial is ending, so its record takes no more notes.")
                with self._notes.spending():
                    self._operator.note(text)
            case _:
                raise InputError(
                    "A trial takes the orders stop, pause, resume, exclude (with fridge and "
                    "excluded) and note (with text)."
                )

    def end(self, results: Sequence[TrialResult]) -> None:
        """Say how the trials ended, from their `results`. Open pages go on showing that."""
        last, violations = results[-1], sum(len(result.violations) for result in results)
        lines = [f"It was stopped by {last.stopped_by}."] if last.stopped_by else []
        if last.unreleased:
            lines.append(f"NOT released: {some_of(last.unreleased)}. Run coldloop release.")
        else:
            lines.append("Every fridge was released.")
        if last.restore_time_s is not None:
            lines.append(f"The frequency was restored in {last.restore_time_s:.0f} s.")
        elif why := why_no_restore_time(last):
            lines.append(_NO_RESTORE_TIME[why])
        if violations:
            lines.append(f"Violations: {violations}; see the report.")
        unaudited = unaudited_warnings(results)
        is_good = not (unaudited or any(result.has_failed for result in results))
        lines += collapse_sentences(results) + alarm_sentences(results) + unaudited
        self._ending = {"text": " ".join(lines), "good": is_good}

    def fail(self, error: BaseException) -> None:
        self._ending = {"text": f"It failed: {describe(error)}. Check the fridges.", "good": False}


def watchable(config: TrialConfig) -> TrialConfig:
    """A simulated trial with no speed would be over before its page was open."""
    return config.model_copy(update={"speed": WATCHABLE_SPEED}) if is_virtual(config) else config


@contextlib.contextmanager
def live_page(
    operator: Operator,
    config: TrialConfig,
    arm: bool = False,
    host: str = LOOPBACK,
    port: int = DEFAULT_PORT,
) -> Iterator[LivePage]:
    """Serve the page while the context is open.

    Args:
        operator: The page shows the trials that run with it, and gives it the viewers' orders.
        config: The trials' config, which says whether the devices are real.
        arm: Whether real outputs may move.
        host: The address or name to listen on.
        port: The port to listen on, or 0 for any free one.
    """
    page = LivePage(operator, _setting(config, arm))
    with serving(page, host, port) as page.link:
        operator.watchers.append(page.watch)
        try:
            yield page
        except BaseException as error:
            page.fail(error)
            raise
        finally:
            operator.watchers.remove(page.watch)


def _setting(config: TrialConfig, arm: bool) -> str:
    """Whether what the page shows is really happening to anybody's food."""
    if not real_devices(config):
        return "Emulators" if any(dict(config.lab.wire).values()) else "Simulated"
    where = "Emulated bench" if config.bench.emulated else "Bench"
    return f"{where}, armed" if arm else f"{where}, not armed: switching is only rehearsed"

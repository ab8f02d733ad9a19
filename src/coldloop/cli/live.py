"""A running trial in the terminal: a status line that updates, or plain lines when piped."""

import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from coldloop.bench.operator import Status
from coldloop.cli.output import printable, warn
from coldloop.text import some_of

_REFRESH_S = 0.2
_PIPED_EVERY_S = 30.0
_PIPED_VIRTUAL_EVERY_S = 10.0
_MOST_WAITING_LINES = 200
_ALWAYS_SHOWN = ("warning", "log", "alarm", "cleared")
_HEADINGS = {"waiting": "waiting for", "alarm": "ALARM:", "cleared": "alarm cleared:"}


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def status_line(status: Status) -> str:
    snapshot = status.snapshot
    parts = [
        _clock(snapshot.time_s),
        status.phase,
        f"{snapshot.frequency_hz:.3f} Hz" if snapshot.frequency_hz else "no frequency",
        f"fridges {status.gauges['fridges_w']:.0f} W",
        f"{np.count_nonzero(snapshot.fridges.running)} running",
        f"{np.count_nonzero(snapshot.held)} shed",
    ]
    if status.paused:
        parts.insert(2, "shedding paused")
    if status.alarms:
        parts.insert(1, f"ALARM: {some_of([alarm.subject for alarm in status.alarms])}")
    if unexplained := sum(map(bool, snapshot.fridges.unexplained)):
        parts.append(f"{unexplained} unexplained")
    if status.waiting:
        parts.append(f"waiting for {status.waiting}")
    return " | ".join(parts)


class _Display:
    """The control cycle only queues. A thread prints, so a stalled terminal never holds it up."""

    def __init__(self) -> None:
        self.latest: Status | None = None
        self.lines: deque[str] = deque(maxlen=_MOST_WAITING_LINES)
        self.alarm_lines: deque[str] = deque(maxlen=_MOST_WAITING_LINES)
        """Apart from the rest, so that a busy policy cannot push an alarm out."""
        self.done = threading.Event()

    def watch(self, status: Status) -> None:
        at, names = _clock(status.snapshot.time_s), status.snapshot.fridges.names
        for kind, detail in status.events:
            if status.speed or kind in _ALWAYS_SHOWN:
                lines = self.alarm_lines if kind in ("alarm", "cleared") else self.lines
                lines.append(f"{at} {_HEADINGS.get(kind, f'{kind}:')} {detail}")
        self.latest = status
        if status.speed:
            self.lines.extend(
                f"{at} {ruling.action} {names[ruling.fridge]} ({ruling.verdict}): {ruling.reason}"
                for ruling in status.rulings[:_MOST_WAITING_LINES]
            )

    def show(self) -> None:
        with contextlib.suppress(OSError):  # the terminal is gone; the trial is not
            if sys.stderr.isatty():
                self._show_live()
            else:
                self._show_plain()

    def _refreshes(self) -> Iterator[list[str]]:
        finished = False
        while not finished:
            finished = self.done.wait(_REFRESH_S)
            for lines in (self.lines, self.alarm_lines):
                yield [lines.popleft() for _ in range(len(lines))]

    def _show_plain(self) -> None:
        shown_s = time.monotonic()
        for lines in self._refreshes():
            for line in lines:
                warn(line)
            if not (latest := self.latest):
                continue
            every_s = _PIPED_EVERY_S if latest.speed else _PIPED_VIRTUAL_EVERY_S
            if time.monotonic() >= shown_s + every_s:
                warn(status_line(latest))
                shown_s = time.monotonic()

    def _show_live(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        with Live(console=console, auto_refresh=False, transient=True) as live:
            for lines in self._refreshes():
                for line in lines:
                    console.print(printable(line))
                text = status_line(self.latest) if self.latest else "simulating..."
                live.update(Text(printable(text), style="bold"), refresh=True)


@contextlib.contextmanager
def live_status() -> Iterator[Callable[[Status], None]]:
    """Give a watcher for an `Operator`."""
    display = _Display()
    printer = threading.Thread(target=display.show, daemon=True)
    printer.start()
    try:
        yield display.watch
    finally:
        display.done.set()
        printer.join()

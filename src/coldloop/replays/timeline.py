"""Logs of different origins, put on one timeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs import Series
from coldloop.logs.fridges import LONGEST_RECORDING_S, LoggedFridge, seconds_between, start_of
from coldloop.plant.recorded import Cue, Recording
from coldloop.site.played import PlayedSignal
from coldloop.trial.script import script_start_s

LEAD_IN_S = 6 * 3600.0
"""For so long before the replay, the controller watches the fridges and learns their cycles."""
BEGINS_S = script_start_s(observe_s=LEAD_IN_S)
"""The lab time at which the replay begins. It is when the script starts."""
_DAY_S = 86400.0


@dataclass(frozen=True)
class Window:
    """The stretch of one log that is replayed. The others are lined up with it."""

    log: Series
    from_s: float
    length_s: float

    def time(self, elapsed_s: float) -> datetime:
        """In UTC if the log has a zone, and otherwise as it was written."""
        start = start_of(self.log).astimezone(UTC).replace(tzinfo=None)
        return start + timedelta(seconds=round(self.from_s + elapsed_s))

    def stamp(self, elapsed_s: float) -> str:
        if self.log.start is None:
            return f"{self.from_s + elapsed_s:.0f} s"
        return f"{self.time(elapsed_s)}{'Z' if self.log.start.tzinfo else ''}"

    def position_s(self, fridge: LoggedFridge) -> float:
        """Where the window begins, counted from the start of the fridge's log."""
        return self.from_s - seconds_between(self.log, fridge.power)

    def covers(self, fridge: LoggedFridge) -> bool:
        return -self.length_s < self.position_s(fridge) < fridge.power.duration_s

    def recording(self, fridge: LoggedFridge) -> Recording:
        """On its own dates if they reach into the window, and else at the same time of day."""
        position_s = self.position_s(fridge)
        if not self.covers(fridge):
            return fridge.recording(cue=Cue(position_s % _DAY_S - BEGINS_S, loops=True))
        from_s = max(position_s - _DAY_S, 0.0)
        return fridge.recording(from_s, Cue(position_s - from_s - BEGINS_S, loops=False))

    def frequency(self, nominal_hz: float) -> PlayedSignal:
        """The log's, or a steady one if the window is a fridge's."""
        time_s, values = np.zeros(1), np.array([nominal_hz])
        if self.log.quantity is Quantity.FREQUENCY:
            time_s = self.log.time_s - self.from_s
            time_s = np.append(0.0, time_s[(time_s > 0) & (time_s < self.length_s)])
            # Half a microsecond keeps rounding from giving the row before.
            values = self.log.sample(time_s + self.from_s + 5e-7)
        if np.isnan(values).all():
            raise InputError(
                f"{self.log.name}: has no trustworthy frequency from {self.stamp(0)} to "
                f"{self.stamp(self.length_s)}; see `coldloop inspect`"
            )
        ended = np.append(time_s, self.length_s), np.append(values, np.nan)
        return PlayedSignal(Quantity.FREQUENCY, *ended, start_s=BEGINS_S)


def choose_window(
    frequency: Series | None,
    fridges: Sequence[LoggedFridge],
    start: datetime | None,
    hours: float | None,
    warnings: list[str],
) -> Window:
    """All of the frequency, or with none a fridge's log of middling length."""
    by_length = sorted((fridge.power for fridge in fridges), key=lambda log: log.duration_s)
    log = frequency or by_length[len(by_length) // 2]
    whole = Window(log, 0.0, log.duration_s + log.period_s)
    from_s, to_s = 0.0, whole.length_s
    if start:
        from_s = start.replace(tzinfo=start.tzinfo or UTC).timestamp() - start_of(log).timestamp()
        if not 0 <= from_s < to_s:
            raise InputError(
                f"--start {start}: {log.name} runs from {whole.stamp(0)} to "
                f"{whole.stamp(log.duration_s)}; give a time within it"
            )
    elif fridges and all(map(whole.covers, fridges)):
        # Beyond the fridges' logs there would be nothing to shed.
        from_s = max(from_s, min(-whole.position_s(fridge) for fridge in fridges))
        to_s = min(to_s, max(f.power.duration_s - whole.position_s(f) for f in fridges))
    length_s = min(to_s - from_s, 3600 * hours if hours else np.inf)
    if length_s < 1:
        raise InputError(
            f"{log.name}: less than a second of it is left to play; give a longer log, an earlier "
            "--start or more --hours"
        )
    if length_s > (longest_s := LONGEST_RECORDING_S - _DAY_S):
        warnings.append(
            f"replaying {longest_s / _DAY_S:.0f} days only, which is the limit; --start chooses "
            "where they begin"
        )
    return Window(log, from_s, min(length_s, longest_s))

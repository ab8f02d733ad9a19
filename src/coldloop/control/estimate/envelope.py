"""The warmest that one fridge's air can be, by its thermometer and by its cycle."""

import math

from coldloop.control.estimate.history import History
from coldloop.control.estimate.rows import TableRow, with_fields
from coldloop.control.estimate.thermometer import CLEAR_CHANGE_C, Thermometer


@with_fields
class Envelope(TableRow):
    """Two estimates, each a temperature at a time. The guard's bound carries both on to now."""

    changed_s: float
    changed_c: float
    """The thermometer's last change. All the time without cooling since then counts as warming.

    There is no credit for cooling, since a compressor can run and not cool. A thermometer that has
    frozen therefore hides nothing, not even one shed from the next.
    """
    uncooled_s: float
    """That time, apart from the latest stretch of it."""
    has_fallen: bool
    rising_c_per_s: float
    """The slope of the last change, less what noise can explain."""
    uncooled_from_s: float
    uncooled_until_s: float
    """The latest stretch without cooling. It has no end while it lasts."""
    lag_s: float

    def __init__(self, history: History) -> None:
        self._history = history
        self.changed_c, self.lag_s = math.nan, history.lag_s
        self.uncooled_from_s, self.uncooled_until_s = -math.inf, math.inf
        self.period_start_s, self.period_start_c = 0.0, math.nan
        """This estimate holds even with a thermometer in the wrong place."""

    @property
    def is_cooling(self) -> bool:
        return self.uncooled_until_s < math.inf

    def turn(self, time_s: float, cooling: bool) -> None:
        """The compressor has just started to cool, or has stopped."""
        if cooling:
            self.uncooled_until_s = time_s
            return
        from_s = max(self.uncooled_from_s, unseen_from_s(self))
        self.uncooled_s += max(self.uncooled_until_s - from_s, 0.0)
        self.uncooled_from_s, self.uncooled_until_s = time_s, math.inf

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        history = self._history
        self.lag_s = history.lag_s
        if natural and not (running and history.defrosts.is_recovering):
            self.period_start_c = history.peak_c if running else history.lower_c
        elif history.has_thermometer:
            time_s, self.period_start_c = max(time_s, self.changed_s), self.changed_c
        elif running:
            self.period_start_c = history.peak_c
        else:
            cooled_c = history.band_c * (time_s - self.period_start_s) / history.usual_on_s
            self.period_start_c = max(self.period_start_c - cooled_c, history.lower_c)
        self.period_start_s = time_s


def unseen_from_s(envelope: Envelope) -> float:
    """The time whose air the last change shows. A rising reading trails the air by its lag."""
    return envelope.changed_s if envelope.has_fallen else envelope.changed_s - envelope.lag_s


def cools_on_s(envelope: Envelope) -> float:
    """How long a falling reading will fall on, after its last change or a later cut."""
    if not envelope.has_fallen:
        return 0.0
    if envelope.uncooled_until_s < math.inf:
        return envelope.lag_s
    return max(envelope.lag_s - max(envelope.changed_s - envelope.uncooled_from_s, 0.0), 0.0)


def follow_thermometer(envelope: Envelope, thermometer: Thermometer) -> None:
    """The thermometer has just given a reading that is believed."""
    if thermometer.changed_at_s == thermometer.read_at_s:
        rise_c = thermometer.temperature_c - envelope.changed_c
        envelope.has_fallen = rise_c < 0
        clear_c = rise_c - CLEAR_CHANGE_C - thermometer.step_c
        envelope.rising_c_per_s = clear_c / max(thermometer.read_at_s - envelope.changed_s, 1.0)
        envelope.changed_s, envelope.changed_c = thermometer.read_at_s, thermometer.temperature_c
        envelope.uncooled_s = 0.0

"""The warmest that one fridge's air can be, by its thermometer and by its cycle."""

import math

from coldloop.control.estimate.history import History
from coldloop.control.estimate.rows import TableRow, with_fields
from coldloop.control.estimate.thermometer import Thermometer


@with_fields
class Envelope(TableRow):
    """Two estimates, each a temperature at a time. The guard's bound carries both on to now."""

    warmest_s: float
    warmest_c: float
    """The thermometer's last change, plus all the warming that may have followed it.

    It gets no credit for cooling, since a compressor can run and not cool. A thermometer that has
    frozen therefore hides nothing, not even one shed from the next.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self.warmest_c = math.nan
        self.cooling = False
        self.period_start_s, self.period_start_c = 0.0, math.nan
        """This estimate holds even with a thermometer in the wrong place."""

    @property
    def band_c(self) -> float:
        history = self._history
        return history.upper_c - history.lower_c + history.thermometer.coarseness_c / 2

    def turn(self, time_s: float, cooling: bool) -> None:
        """The compressor has just been seen to start or to stop."""
        if time_s > self.warmest_s:
            warmed_c = self.band_c / self._history.cautious_off_s * (time_s - self.warmest_s)
            if not self.cooling and math.isfinite(warmed_c):
                self.warmest_c += warmed_c
            self.warmest_s = time_s
        self.cooling = cooling

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        history = self._history
        if natural and not (running and history.defrosts.is_recovering):
            self.period_start_c = history.upper_c if running else history.lower_c
        elif history.has_thermometer:
            time_s, self.period_start_c = max(time_s, self.warmest_s), self.warmest_c
        elif running:
            self.period_start_c = history.upper_c
        else:
            cooled_c = self.band_c * (time_s - self.period_start_s) / history.usual_on_s
            self.period_start_c = max(self.period_start_c - cooled_c, history.lower_c)
        self.period_start_s = time_s


def follow_thermometer(envelope: Envelope, thermometer: Thermometer) -> None:
    """The thermometer has just given a reading that is believed."""
    if thermometer.changed_at_s == thermometer.read_at_s:
        envelope.warmest_s, envelope.warmest_c = thermometer.read_at_s, thermometer.temperature_c

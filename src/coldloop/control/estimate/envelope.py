"""The warmest that one fridge's air can be, by its thermometer and by its cycle."""

import math

from coldloop.control.estimate.history import History


class Envelope:
    """Two estimates, each a temperature at a time. `bound.py` carries both forward to now."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.read_s, self.read_c = 0.0, math.nan
        """The thermometer's last change, plus all the warming that may have followed it.

        It gets no credit for cooling, since a compressor can run and not cool. A thermometer that
        has frozen therefore hides nothing, not even one shed from the next.
        """
        self.cooling = False
        self.cycle_s, self.cycle_c = 0.0, math.nan
        """The start of the present period. It holds even with a thermometer in the wrong place."""

    @property
    def band_c(self) -> float:
        history = self._history
        return history.upper_c - history.lower_c + history.thermometer.coarseness_c / 2

    def add_temperature(self, time_s: float, temperature_c: float) -> None:
        if self._history.thermometer.changed_at_s == time_s:
            self.read_s, self.read_c = time_s, temperature_c

    def turn(self, time_s: float, cooling: bool) -> None:
        """The compressor has just been seen to start or to stop."""
        if time_s > self.read_s:
            warmed_c = self.band_c / self._history.cautious_off_s * (time_s - self.read_s)
            if not self.cooling and math.isfinite(warmed_c):
                self.read_c += warmed_c
            self.read_s = time_s
        self.cooling = cooling

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        history = self._history
        if natural and not (running and history.defrosts.is_recovering):
            self.cycle_c = history.upper_c if running else history.lower_c
        elif history.has_thermometer:
            time_s, self.cycle_c = max(time_s, self.read_s), self.read_c
        elif running:
            self.cycle_c = history.upper_c
        else:
            cooled_c = self.band_c * (time_s - self.cycle_s) / history.usual_on_s
            self.cycle_c = max(self.cycle_c - cooled_c, history.lower_c)
        self.cycle_s = time_s

"""Whether a fridge that draws power really cools. A heater can draw as much as a compressor."""

import math

from coldloop.control.estimate.defrosts import SHORTEST_DEFROST_S
from coldloop.control.estimate.rows import TableRow, with_fields
from coldloop.control.estimate.thermometer import CLEAR_CHANGE_C, Thermometer


@with_fields
class CoolingWatch(TableRow):
    """Follows the thermometer while power is drawn, from the moment at which its lag has passed."""

    is_awaited: bool
    """From an OFF until the fridge is seen to cool. It is not shed again before that."""
    has_fallen: bool
    lag_s: float
    from_s: float
    """Earlier readings may still show the cooling from before the last OFF."""
    first_s: float
    first_c: float
    highest_c: float
    peak_c: float
    """The highest reading since it began to draw power, even within the lag."""
    rises: int

    def __init__(self) -> None:
        self.from_s = self.first_s = -math.inf
        self.first_c = self.highest_c = self.peak_c = math.nan

    def is_heating(self, thermometer: Thermometer) -> bool:
        """Whether the air has only warmed, in several steps and for as long as a defrost takes."""
        return (
            not self.has_fallen
            and self.rises >= 2
            and thermometer.read_at_s - self.first_s >= SHORTEST_DEFROST_S
            and thermometer.temperature_c - self.first_c > 2 * CLEAR_CHANGE_C
        )

    def expect(self, from_s: float) -> None:
        self.is_awaited, self.from_s = True, from_s


def follow_cooling(
    watch: CoolingWatch, time_s: float, temperature_c: float, drawing_since_s: float
) -> None:
    """`drawing_since_s` is infinite while the fridge draws no power."""
    if watch.first_s < max(drawing_since_s, watch.from_s + watch.lag_s):
        watch.peak_c = temperature_c
    elif temperature_c < watch.peak_c - 2 * CLEAR_CHANGE_C:
        watch.is_awaited = False
    watch.peak_c = max(watch.peak_c, temperature_c)
    if watch.first_s < max(drawing_since_s, watch.from_s) + watch.lag_s:
        watch.first_s, watch.first_c, watch.highest_c = time_s, temperature_c, temperature_c
        watch.rises, watch.has_fallen = 0, False
    elif temperature_c > watch.highest_c:
        watch.highest_c = temperature_c
        watch.rises += 1
    elif temperature_c < watch.highest_c - CLEAR_CHANGE_C:
        watch.has_fallen, watch.is_awaited = True, False

"""What is known of each fridge, as numbers: all that the observer and the guard's bound read."""

import math
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

from coldloop.arrays import Floats
from coldloop.control.estimate.cycles import CycleDetector
from coldloop.control.estimate.envelope import Envelope, cools_on_s, unseen_from_s
from coldloop.control.estimate.rows import TableRow, with_fields
from coldloop.control.estimate.thermometer import Thermometer
from coldloop.control.estimate.tracker import Tracker


class Hindrance(IntEnum):
    """What may be warming a fridge besides a shed."""

    NONE = 0
    DOOR = 1
    DEFROST = 2
    LAST_SHED = 3
    """It has its power back, and has not been seen to cool since."""
    LONG_OFF_PERIOD = 4
    """It has no thermometer, and may have been turned off."""


class Facts(NamedTuple):
    """Arrays with an entry for each fridge. NaN is unknown, and a flag is 1 or 0.

    With no thermometer, temperatures run from 0 at the thermostat's lower limit to 1 at its upper.
    """

    power_w: Floats
    """The last power that was believed."""
    power_at_s: Floats
    power_is_plausible: Floats
    """Whether the very last power was believed."""
    running_w: Floats
    """The usual power in an on period."""
    threshold_w: Floats
    """The power above which the compressor is taken to run."""
    idle_w: Floats
    """The lowest steady power."""
    running_since_s: Floats
    """Since when it has drawn power without a break. Infinite outside an on period."""

    temperature_c: Floats
    """The last temperature that was believed."""
    temperature_at_s: Floats
    """When that was read. Minus infinity if a later one was not believed."""
    usual_silence_s: Floats
    """How long the thermometer may be silent and still be in order."""
    changed_c: Floats
    changed_s: Floats
    """The thermometer's last change."""
    unseen_from_s: Floats
    """That change shows no warming that came after this time."""
    uncooled_s: Floats
    """The time without cooling since then, apart from the latest stretch of it.

    It is less by the time for which a falling reading will fall on, and so may be negative.
    """
    uncooled_from_s: Floats
    uncooled_until_s: Floats
    """That stretch. It has no end while it lasts."""
    lag_s: Floats
    """How far the readings trail the compressor."""
    next_change_s: Floats
    """After how much time without cooling the thermometer should have changed."""

    running: Floats
    """Whether the present period is an on period."""
    cools_by_cycle: Floats
    """Whether it is in an on period that has a usual length, and no OFF has gone out since."""
    is_natural: Floats
    """Whether the thermostat began the present period, and nothing has disturbed it."""
    turned_at_s: Floats
    """When the present period began."""
    period_start_s: Floats
    period_start_c: Floats
    """The warmest that the air can have been at `period_start_s`.

    That is when the present period began, or the thermometer's last change if it is not natural.
    """
    lower_c: Floats
    peak_c: Floats
    """The thermostat's limits."""
    knee_c: Floats
    """A little below its upper limit."""
    on_period_s: Floats
    off_period_s: Floats
    """The usual periods. The last off period counts if it was shorter."""
    shortest_off_s: Floats
    """The shortest of the latest off periods."""
    cooling_c_per_s: Floats
    """How fast the air falls in an on period. It is positive."""
    warming_c_per_s: Floats
    """How fast the air rises in an off period."""
    shed_warming_c_per_s: Floats
    """How fast it rises above `knee_c`, as its sheds have shown."""
    warming_above_c_per_s: Floats
    """The same, unless the last change was steeper."""
    next_defrost_s: Floats
    """The earliest time of the next defrost."""
    defrost_rise_c: Floats
    """How far a defrost may warm the air."""
    hindrance: Floats
    """A `Hindrance`."""

    forecast_s: Floats
    """This and the rest are the model's `Forecast`, which the bound must not read."""
    forecast_c: Floats
    forecast_lower_c: Floats
    forecast_upper_c: Floats
    forecast_on_s: Floats
    forecast_off_s: Floats


class FactsRow(TableRow):
    """One fridge's `Facts`."""

    __slots__ = ()  # so that a misspelt name is an error
    if not TYPE_CHECKING:
        __annotations__ = dict.fromkeys(Facts._fields, float)


with_fields(FactsRow)


def note_power(facts: FactsRow, cycles: CycleDetector) -> None:
    """Note all that a steady power can change."""
    facts.power_w, facts.power_at_s = cycles.last_w, cycles.last_s
    facts.running_w = cycles.running_w
    facts.threshold_w, facts.idle_w = cycles.threshold_w, cycles.idle_w


def note_temperature(facts: FactsRow, thermometer: Thermometer, envelope: Envelope) -> None:
    """Note all that a steady temperature can change, apart from the forecast."""
    facts.temperature_c = thermometer.temperature_c
    facts.temperature_at_s = thermometer.read_at_s if thermometer.is_plausible else -math.inf
    facts.usual_silence_s = thermometer.usual_silence_s
    facts.warming_above_c_per_s = facts.shed_warming_c_per_s
    rising_c_per_s = envelope.rising_c_per_s
    if rising_c_per_s > facts.warming_c_per_s:
        rising_c_per_s = facts.warming_c_per_s
    if rising_c_per_s > facts.shed_warming_c_per_s:
        facts.warming_above_c_per_s = rising_c_per_s
    facts.changed_c, facts.unseen_from_s = envelope.changed_c, unseen_from_s(envelope)
    facts.changed_s, facts.uncooled_s = (
        envelope.changed_s,
        envelope.uncooled_s - cools_on_s(envelope),
    )


def note_state(facts: FactsRow, tracker: Tracker) -> None:
    """Note all but the power, after a reading that was not steady."""
    history, envelope, cycles = tracker.history, tracker.envelope, tracker.cycles
    defrosts = history.defrosts
    facts.running_since_s = cycles.drawing_since_s if cycles.running else math.inf
    facts.uncooled_from_s = envelope.uncooled_from_s
    facts.uncooled_until_s = envelope.uncooled_until_s
    facts.lag_s = history.lag_s
    facts.running = math.nan if history.running is None else history.running
    facts.cools_by_cycle = bool(history.running) and envelope.is_cooling and history.has_cycles
    facts.is_natural, facts.turned_at_s = history.natural, history.start_s
    facts.period_start_s, facts.period_start_c = envelope.period_start_s, envelope.period_start_c
    facts.lower_c, facts.knee_c = history.lower_c, history.knee_c
    facts.peak_c = history.peak_c
    facts.on_period_s, facts.off_period_s = history.usual_on_s, history.lately_off_s
    facts.shortest_off_s = history.shortest_off_s
    facts.cooling_c_per_s = history.band_c / history.usual_on_s
    facts.warming_c_per_s = warming_c_per_s = history.warming_c_per_s
    facts.shed_warming_c_per_s = warming_c_per_s * history.share_above
    note_temperature(facts, history.thermometer, envelope)
    facts.next_change_s = history.next_change_s
    facts.next_defrost_s = defrosts.next_s
    lag_c = history.lag_s * warming_c_per_s
    facts.defrost_rise_c = defrosts.rise_c + lag_c if history.has_thermometer else math.inf
    facts.hindrance = _hindrance(tracker)
    forecast_s, forecast_c, lower_c, upper_c, on_s, off_s = tracker.model.forecast()
    facts.forecast_s, facts.forecast_c = forecast_s, forecast_c
    facts.forecast_lower_c, facts.forecast_upper_c = lower_c, upper_c
    facts.forecast_on_s, facts.forecast_off_s = on_s, off_s


def _hindrance(tracker: Tracker) -> Hindrance:
    history = tracker.history
    if history.defrosts.is_recovering:
        return Hindrance.DEFROST
    if tracker.door_is_open:
        return Hindrance.DOOR
    if tracker.has_yet_to_cool:
        return Hindrance.LAST_SHED
    if history.is_catching_up and not history.has_thermometer:
        return Hindrance.LONG_OFF_PERIOD
    return Hindrance.NONE

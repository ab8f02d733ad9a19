"""What is known of each fridge, as numbers: all that the observer and the guard's bound read."""

import math
from typing import TYPE_CHECKING, NamedTuple

from coldloop.arrays import Floats
from coldloop.control.estimate.cycles import CycleDetector
from coldloop.control.estimate.envelope import Envelope
from coldloop.control.estimate.rows import TableRow, with_fields
from coldloop.control.estimate.thermometer import Thermometer
from coldloop.control.estimate.tracker import Tracker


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
    warmest_c: Floats
    """The thermometer's last change, plus all the warming that may have followed by `warmest_s`."""
    warmest_s: Floats
    hidden_c: Floats
    """What the thermometer's lag and step hide from its readings."""
    is_cooling: Floats
    """Whether the compressor has drawn power since `warmest_s`."""

    running: Floats
    """Whether the present period is an on period."""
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
    """The thermostat's lower limit."""
    band_c: Floats
    """From that to its upper limit, with what a coarse thermometer hides."""
    on_period_s: Floats
    off_period_s: Floats
    """The usual periods. With no thermometer, the last off period counts if it was shorter."""
    cautious_off_s: Floats
    """What nearly every off period outlasts."""
    next_defrost_s: Floats
    """The earliest time of the next defrost."""
    defrost_rise_c: Floats
    """How far a defrost may warm the air."""
    may_be_warm: Floats
    """Whether a door, a defrost, a long off period or the last shed may still be warming it."""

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
    facts.warmest_c, facts.warmest_s = envelope.warmest_c, envelope.warmest_s


def note_state(facts: FactsRow, tracker: Tracker) -> None:
    """Note all but the power, after a reading that was not steady."""
    history, envelope, cycles = tracker.history, tracker.envelope, tracker.cycles
    defrosts, has_thermometer = history.defrosts, history.has_thermometer
    note_temperature(facts, history.thermometer, envelope)
    facts.running_since_s = cycles.drawing_since_s if cycles.running else math.inf
    facts.is_cooling = envelope.cooling
    facts.running = math.nan if history.running is None else history.running
    facts.is_natural, facts.turned_at_s = history.natural, history.start_s
    facts.period_start_s, facts.period_start_c = envelope.period_start_s, envelope.period_start_c
    facts.lower_c = history.lower_c
    facts.band_c = band_c = envelope.band_c
    facts.on_period_s = history.usual_on_s
    # Faster warming than usual shows on a thermometer, and the cautious slope covers the reserve.
    facts.off_period_s = history.usual_off_s if has_thermometer else history.lately_off_s
    facts.cautious_off_s = history.cautious_off_s
    lag_c = history.lag_s * band_c / history.lately_off_s
    facts.hidden_c = lag_c + history.thermometer.coarseness_c / 2
    facts.next_defrost_s = defrosts.next_s
    facts.defrost_rise_c = defrosts.rise_c + lag_c if has_thermometer else math.inf
    facts.may_be_warm = (
        (history.is_catching_up and not has_thermometer)
        or defrosts.is_recovering
        or tracker.door_is_open
        or tracker.has_yet_to_cool
    )
    forecast_s, forecast_c, lower_c, upper_c, on_s, off_s = tracker.model.forecast()
    facts.forecast_s, facts.forecast_c = forecast_s, forecast_c
    facts.forecast_lower_c, facts.forecast_upper_c = lower_c, upper_c
    facts.forecast_on_s, facts.forecast_off_s = on_s, off_s

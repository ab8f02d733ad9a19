"""One fridge's readings, turned into its cycles, its history and its model."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

from coldloop.control.estimate.cooling import CoolingWatch, follow_cooling
from coldloop.control.estimate.cycles import LONGEST_GAP_S, PLAUSIBLE_W, CycleDetector, is_running
from coldloop.control.estimate.defrosts import SHORTEST_DEFROST_S
from coldloop.control.estimate.envelope import Envelope, follow_thermometer
from coldloop.control.estimate.history import History
from coldloop.control.estimate.interruption import Interruption
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.model import OffTimeModel
from coldloop.control.estimate.plateau import PlateauHistory
from coldloop.control.estimate.rows import Slot, Tables
from coldloop.control.site import FridgeSpec
from coldloop.devices import Quantity

SLOWEST_REPORT_S = 60.0
"""For this long after its relay has opened, a plug may still report the power from before."""
STATES = (Quantity.COMPRESSOR, Quantity.DEFROST, Quantity.DOOR)
"""What a fridge's own controller may report."""
_STATE_STALE_S = 400.0
_UNUSUAL_POWER = 1.25
"""With this many times the compressor's usual power, warming air means a heater, not warm food."""
_POWER_UP_HEATER = 1.4
"""After a restore, this many times that power means a heater, unless the fridge is seen to cool."""
_SLOWEST_SPEED_W = 10.0
"""A compressor that never stops is taken to run above this, unless the site file says otherwise."""

MakeModel = Callable[[History], OffTimeModel]


def sources_of(spec: FridgeSpec) -> list[tuple[str | None, Quantity]]:
    """Each device and quantity whose readings are this fridge's."""
    devices = (spec.plug, spec.power_meter, spec.thermometer)
    return [
        (spec.plug, Quantity.RELAY),
        (spec.power_meter, Quantity.POWER),
        (spec.thermometer, Quantity.TEMPERATURE),
        *((device, state) for device in devices for state in STATES),
    ]


def draws_unusual_power(cycles: CycleDetector) -> bool:
    return cycles.last_w > _UNUSUAL_POWER * cycles.running_w


class Tracker:
    """Keeps bad readings, and periods that coldloop has touched, from the history and the model."""

    def __init__(
        self,
        spec: FridgeSpec,
        make_model: MakeModel,
        learnt: Learnt | None = None,
        slot: Slot | None = None,
    ) -> None:
        """`slot` is its place in a fleet's tables, if it has one."""
        slot = slot or Slot(Tables(1), 0)
        learnt = copy.deepcopy(learnt) if learnt else Learnt()
        if spec.never_stops:  # its usual power says nothing of a heater's, but its rating does
            self.cycles = slot.new(CycleDetector, spec.running_above_w or _SLOWEST_SPEED_W)
            self.cycles.heater_above_w = _UNUSUAL_POWER * (spec.rated_w or math.inf)
            self.history: History = PlateauHistory(spec, learnt, slot)
        else:
            self.cycles = slot.new(CycleDetector, spec.running_above_w, knows_heaters=True)
            self.history = History(spec, learnt, slot)
        self.envelope = slot.new(Envelope, self.history)
        self.cooling = slot.new(CoolingWatch)
        self.cooling.lag_s = self.history.lag_s
        self.model = make_model(self.history)
        self.power_plausible = True
        self.door_is_open = False
        self.watched_since_s = math.inf
        self._declared_delay_s = spec.restart_delay_s
        self._interruption = Interruption(self.history, spec.restart_delay_s)
        self._frozen_w = math.nan
        self._states: dict[Quantity, tuple[float, bool]] = {}
        self._noted_heater_s = math.inf
        self._unusual_since_s = math.inf
        """Since when it has drawn a heater's power after a restore. A gap does not end that."""

    @property
    def power_at_s(self) -> float:
        return self.cycles.last_s

    @property
    def power_while_off_w(self) -> float | None:
        """The reported power, if it says that the compressor runs although the relay is open."""
        return None if math.isnan(self._frozen_w) else self._frozen_w

    @property
    def has_yet_to_cool(self) -> bool:
        """Whether it has its power back, and has not been seen to cool since."""
        return self.cooling.is_awaited and not self._interruption.relay_may_be_open

    @property
    def reports_compressor(self) -> bool:
        return Quantity.COMPRESSOR in self._states

    def learnt(self) -> Learnt:
        """What to keep for the next run, whichever model that uses."""
        history, learnt = self.history, self.history.learnt
        if learnt.rest_s or not history.has_cycles or not history.is_known:
            return copy.deepcopy(learnt)
        slopes = replace(learnt, rest_s=history.usual_off_s, run_s=history.usual_on_s)
        if history.has_thermometer:
            slopes.lowers_c, slopes.uppers_c = [history.lower_c], [history.upper_c]
        return copy.deepcopy(slopes)

    def expect_relay_open(self, time_s: float) -> None:
        """An OFF went out at this time, or the relay was found open."""
        if not self._interruption.relay_may_be_open:
            self.cooling.expect(time_s + SLOWEST_REPORT_S)
        if self.envelope.is_cooling:
            self.envelope.turn(time_s, cooling=False)
        self._interruption.cut(time_s, self.cycles.is_drawing, self.power_at_s)
        self._distrust_period()
        self._settle()

    def expect_timer(self, ends_by_s: float) -> None:
        """The OFF that has just gone out ends by this time."""
        self._interruption.timer_ends_by_s = ends_by_s

    def expect_restore(self, from_s: float) -> None:
        """An ON has gone out. It, or the plug's timer, may have closed the relay from this time."""
        self._interruption.closed_from_s = from_s

    def add_relay(self, time_s: float, on: bool, confirms_on: bool = True) -> None:
        """Take a relay's state. One that is closed and `confirms_on` answers a command."""
        if on and not confirms_on and self._interruption.awaits_opening:
            return  # it was read before the OFF arrived
        if not on:
            self.expect_relay_open(time_s)
        elif self._interruption.relay_may_be_open:
            self.cooling.is_awaited = True
            if not self.cycles.is_drawing:  # it fell after the OFF, so the reading is not frozen
                self._frozen_w = math.nan
        self._interruption.add_relay(time_s, on)
        self._settle()

    def add_state(self, time_s: float, quantity: Quantity, value: float) -> None:
        """Take the state of the compressor, the defrost or the door. Only 0 and 1 are believed."""
        if value not in (0, 1):
            return
        self._states[quantity] = (time_s, bool(value))
        if quantity is Quantity.DOOR:
            self.door_is_open = bool(value)
            if value:
                self.model.add_door(time_s)
        elif quantity is Quantity.DEFROST and value:
            self._begin_defrost(time_s)
        self._settle()

    def add_temperature(self, time_s: float, temperature_c: float) -> bool:
        """Take a reading, and say whether it has shown something new about a shed."""
        history, was_awaited, is_astray = self.history, self.cooling.is_awaited, False
        if history.thermometer.add(time_s, temperature_c):
            history.defrosts.add_temperature(temperature_c)
            history.follow_air(time_s, self.envelope.uncooled_until_s)
            if history.natural and not history.has_cycles:
                self.cooling.is_awaited = False  # it is back at its plateau
            follow_thermometer(self.envelope, history.thermometer)
            self.model.add_temperature(time_s, temperature_c)
            self._watch_cooling(time_s, temperature_c)
            is_astray = self._interruption.cools_without_power(time_s, temperature_c)
            self._interruption.note_temperature()
        self._settle()
        has_cooled = was_awaited and not self.cooling.is_awaited
        envelope = self.envelope
        if has_cooled and envelope.is_cooling and not history.defrosts.is_recovering:
            history.learn_from_shed(envelope.uncooled_from_s, envelope.uncooled_until_s)
        if is_astray:
            history.distrust_thermometer()
        return has_cooled or is_astray

    def _settle(self) -> None:
        """Say whether a reading at the usual level would change nothing but the rows' numbers."""
        cycles, interruption = self.cycles, self._interruption
        cycles.is_settled = self.power_plausible and not (
            interruption.is_under_way
            or self.cooling.is_awaited
            or self._states
            or not self.history.has_cycles
            or cycles.lamp_on
            or cycles.above_since_s < math.inf
            or self._unusual_since_s < math.inf
            or self.history.defrosts.is_recovering
            or interruption.awaits_cooling
        )

    def _watch_cooling(self, time_s: float, temperature_c: float) -> None:
        cycles, cooling = self.cycles, self.cooling
        since_s = cycles.drawing_since_s
        is_suspect = cooling.is_awaited or (draws_unusual_power(cycles) and self.history.has_cycles)
        if cooling.is_awaited and time_s - self.power_at_s > SLOWEST_REPORT_S:
            # Its power is unknown, but it should be cooling if it has started, or is this warm.
            since_s = self._interruption.last_off_s + SLOWEST_REPORT_S + self._declared_delay_s
            began_s = min(cycles.drawing_since_s, cycles.heating_since_s)
            has_drawn = self._interruption.last_off_s < began_s < math.inf
            is_suspect = has_drawn or temperature_c > self.history.upper_c
            self._interruption.note_gap()
        follow_cooling(cooling, time_s, temperature_c, since_s)
        if is_suspect and cooling.is_heating(self.history.thermometer):
            self._note_heater(since_s)
        if not cooling.is_awaited:
            self._interruption.note_cooling()

    def add_power(self, time_s: float, power_w: float) -> bool:
        """Take a reading, and say whether more than the power and its time may have changed."""
        has_changed = self._believe_power(time_s, power_w) and self._follow_power(time_s, power_w)
        self._settle()
        return has_changed

    def _follow_power(self, time_s: float, power_w: float) -> bool:
        cycles = self.cycles
        has_changed = time_s - cycles.last_s > LONGEST_GAP_S
        if has_changed:
            self.watched_since_s = min(self.watched_since_s, time_s)
            self._interruption.note_gap()
            self._distrust_period()
        was_drawing = cycles.is_drawing
        reported = self._reported_running(time_s) if self._states else None
        change = cycles.update(time_s, power_w, not self._interruption.is_under_way, reported)
        has_changed |= cycles.is_drawing != was_drawing
        if was_drawing and not cycles.is_drawing:
            self._interruption.note_stop()
        is_cooling = cycles.is_drawing and not self._interruption.relay_may_be_open
        if is_cooling != self.envelope.is_cooling:
            self.envelope.turn(time_s, is_cooling)
            has_changed = True
        heating_since_s = cycles.heating_since_s
        is_unusual = power_w > _POWER_UP_HEATER * cycles.running_w and self.history.has_cycles
        if self.cooling.is_awaited and is_unusual:
            self._unusual_since_s = min(self._unusual_since_s, time_s)
            heating_since_s = min(heating_since_s, self._unusual_since_s + self.history.lag_s)
        else:
            self._unusual_since_s = math.inf
        if time_s - heating_since_s >= SHORTEST_DEFROST_S:
            has_changed |= self._note_heater(min(heating_since_s, cycles.drawing_since_s))
        if change:
            self._begin_period(change.time_s, change.running, change.timed)
            return True
        if cycles.lamp_on and cycles.running is False:
            self.model.add_door(time_s)
            return True
        return has_changed

    def _believe_power(self, time_s: float, power_w: float) -> bool:
        must_be_off = time_s > self._interruption.open_since_s + SLOWEST_REPORT_S
        if must_be_off and is_running(power_w, self.cycles.threshold_w):
            self._frozen_w = power_w  # the reading is frozen, or else the relay has welded
        elif power_w != self._frozen_w:
            self._frozen_w = math.nan
        in_range = PLAUSIBLE_W[0] <= power_w <= PLAUSIBLE_W[1]
        self.power_plausible = in_range and power_w != self._frozen_w
        return self.power_plausible

    def _reported_running(self, time_s: float) -> bool | None:
        """What the fridge's own controller says of its compressor, if that is fresh."""
        fresh = {q: on for q, (at_s, on) in self._states.items() if time_s - at_s <= _STATE_STALE_S}
        if fresh.get(Quantity.DEFROST):
            return False
        return fresh.get(Quantity.COMPRESSOR)

    def _note_heater(self, since_s: float) -> bool:
        if since_s == self._noted_heater_s:
            return False
        self._noted_heater_s = since_s
        self._begin_defrost(since_s)
        return True

    def _begin_defrost(self, time_s: float) -> None:
        after_restore = self._interruption.restored_s is not None or self.cooling.is_awaited
        self.history.begin_defrost(time_s, after_restore)
        self._distrust_period()

    def _begin_period(self, time_s: float, running: bool, timed: bool) -> None:
        is_heating = math.isfinite(self.cycles.heating_since_s)
        is_defrosting = self._states.get(Quantity.DEFROST, (0.0, False))[1]
        natural = timed and not (self._interruption.is_under_way or is_heating or is_defrosting)
        self.history.begin_period(time_s, running, natural)
        self.cooling.lag_s = self.history.lag_s
        self.envelope.begin_period(time_s, running, natural)
        self.model.begin_period(time_s, running, natural)
        if natural:
            self.cooling.is_awaited = False
            self._interruption.note_cooling()
        if self.history.defrosts.is_recovering:
            self.model.distrust_period()
        self._interruption.begin_period(time_s, running, timed)

    def _distrust_period(self) -> None:
        self.history.distrust_period()
        self.model.distrust_period()

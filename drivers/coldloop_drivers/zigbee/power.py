"""From a plug's counts to watts that can be believed. No I/O."""

from coldloop_drivers.plausibility import FalseZero, doubt_power
from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.ids import CURRENT, DEMAND, FACTORS, POWER, VOLTAGE, Attribute
from coldloop_drivers.zigbee.profile import Metering

REPORTED_CHANGE_W = 5.0
JUMP_RATIO = 1.5
"""A power that moves by more than this factor is checked against voltage and current."""


class PowerMeter:
    def __init__(self, metering: Metering, source: Attribute) -> None:
        self.source = source
        """POWER, or DEMAND on a plug that has only the Metering cluster."""
        self._steps = {source: metering.step_w}
        if source == POWER:
            self._steps |= {VOLTAGE: metering.step_v, CURRENT: metering.step_a}
        self._false_zero = FalseZero() if metering.false_zero else None
        self._checked_w: float | None = None

    @property
    def attributes(self) -> list[Attribute]:
        """What to read in one request, so that all is of one age."""
        return [a for a, step in self._steps.items() if step or a == self.source]

    @property
    def missing_factors(self) -> list[Attribute]:
        return [f for a, step in self._steps.items() if step is None for f in FACTORS[a]]

    @property
    def is_scaled(self) -> bool:
        return self._steps[self.source] is not None

    @property
    def reported_change(self) -> int:
        return min(max(round(REPORTED_CHANGE_W / (self._steps[self.source] or 1)), 1), 0x7FFF)

    def learn_factors(self, values: zcl.Values) -> None:
        for attribute, step in self._steps.items():
            multiplier, divisor = (zcl.number(values, f) or 0 for f in FACTORS[attribute])
            if step is None and multiplier > 0 and divisor > 0:
                self._steps[attribute] = (1000 if attribute == DEMAND else 1) * multiplier / divisor

    def needs_check(self, values: zcl.Values) -> bool:
        """Whether a report has jumped, and lacks the voltage and current to judge it by."""
        power_w = self._scaled(values, self.source)
        if power_w is None or all(attribute.id in values for attribute in self.attributes):
            return False
        if self._checked_w is None:
            return True
        low_w, high_w = sorted((power_w, self._checked_w))
        return high_w > JUMP_RATIO * low_w and high_w > 0

    def judge(self, time_s: float, values: zcl.Values, relay_on: bool, polled: bool) -> float | str:
        """The power, or the reason for a gap."""
        if not self.is_scaled:
            return "the plug gives no usable scale factor; set power.step_w in a profile"
        power_w, voltage_v, current_a = (
            self._scaled(values, attribute) for attribute in (self.source, VOLTAGE, CURRENT)
        )
        if power_w is None:
            return "the plug marks its power as invalid"
        doubt = doubt_power(power_w, voltage_v, current_a)
        if voltage_v == 0 and relay_on:
            doubt = "the plug measures 0 V, though it has power to speak"
        if self._false_zero and (power_w == 0 or not doubt):
            sudden = self._false_zero.doubt(time_s, power_w, relay_on)
            doubt = doubt or sudden
        if doubt:
            self._checked_w = None
        elif polled or CURRENT.id in values:
            self._checked_w = power_w
        return doubt or power_w

    def _scaled(self, values: zcl.Values, attribute: Attribute) -> float | None:
        counts, step = zcl.number(values, attribute), self._steps.get(attribute)
        return None if counts is None or step is None else round(counts * step, 6)

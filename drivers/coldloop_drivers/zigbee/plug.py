"""A plug: the readings of its relay and power, and the way to its maker's timer."""

import math
from pathlib import Path

from coldloop.devices import Clock, Device, Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.trip import Trip
from coldloop_drivers.zigbee import auto_off, power_on, trips, zcl
from coldloop_drivers.zigbee.backlog import optional
from coldloop_drivers.zigbee.develco import DevelcoSwitcher
from coldloop_drivers.zigbee.ids import (
    ALARM_MASK,
    DEMAND,
    MAKER,
    MODEL,
    POWER,
    RELAY,
    Attribute,
    Cluster,
    Frame,
    General,
)
from coldloop_drivers.zigbee.node import Node, Publish, Tripped
from coldloop_drivers.zigbee.power import PowerMeter
from coldloop_drivers.zigbee.profile import ZigbeeProfile, recognise
from coldloop_drivers.zigbee.switching import Switcher
from coldloop_drivers.zigbee.tuya import TuyaSwitcher

RELAY_PERIODS = 6
"""A metering plug repeats an unchanged relay state this much more rarely than its power."""
MAX_RELAY_PERIOD_S = 60.0
"""So that a relay that opens in silence is noticed soon, whatever the period of the power."""

_SWITCHERS = {"none": Switcher, "develco": DevelcoSwitcher, "tuya": TuyaSwitcher}


class Plug(Node):
    def __init__(
        self,
        entry: Device,
        ieee: str,
        profile: ZigbeeProfile,
        clock: Clock,
        publish: Publish,
        trip_file: Path | None = None,
    ) -> None:
        super().__init__(entry, ieee, profile, clock, publish)
        self._trip = Trip(clock, trip_file)
        self.switcher = _SWITCHERS[profile.timer](self, self._trip)
        self._meter: PowerMeter | None = None
        self._relay_on = True
        self._loaded = False

    async def switch_on(self) -> None:
        await self.switcher.switch_on()

    async def switch_off(self, lease_s: float) -> None:
        if self.profile.timer != "none" and (why := await self._mismatch(urgent=True)):
            raise DeviceError(why)
        await self.switcher.switch_off(lease_s, was_on=self._relay_on)

    async def problems(self) -> list[str]:
        needs_listed_model = self.profile.timer != "none" or self.profile.power is not None
        if needs_listed_model and (why := await self._mismatch(urgent=True)):
            return [why]
        found = await self.switcher.problems()
        return found + await power_on.problems(self) + await auto_off.problems(self)

    def hear_alarm(self, frame: Frame) -> None:
        if cause := trips.cause_in_alarm(frame.data):
            self._trip.note_cause(cause)
            self._refresh(Quantity.RELAY)

    async def _mismatch(self, urgent: bool = False) -> str | None:
        """One maker's timer or scale means something else, or nothing, on another's plug."""
        await self.locate(urgent)
        maker, model = self._device.manufacturer, self._device.model
        if self.profile.models and not (maker and model):
            values = await self.read([MAKER, MODEL], urgent)
            maker, model = values.get(MAKER.id), values.get(MODEL.id)
        if self.profile.fits(str(maker), str(model)):
            return None
        return (
            f"it is a {model!r} by {maker!r}, which profile {self.entry.profile!r} does not list; "
            f"use profile {recognise(Role.PLUG, str(maker), str(model))!r}"
        )

    async def _prepare(self) -> None:
        self._meter = None
        if self.profile.power:
            self._due_s[Quantity.POWER] = -math.inf  # that poll finds the meter again
        if self.profile.greeting:
            await self.send(Cluster.BASIC, General.READ, zcl.read_body(self.profile.greeting))

    async def _configure(self) -> None:
        await self._ask_for_alarms()
        await self._ask_for_reports(Quantity.RELAY, RELAY, 1)
        if meter := self._meter:
            await self._ask_for_reports(Quantity.POWER, meter.source, meter.reported_change)
        await power_on.set_up(self)

    async def _ask_for_alarms(self) -> None:
        if not self._may_bind(Cluster.ALARMS):
            return
        with optional():
            await self._bind(Cluster.ALARMS)
            answer = await self.send(
                ALARM_MASK.cluster, General.READ, zcl.read_body([ALARM_MASK.id])
            )
            mask = zcl.number(zcl.values(answer), ALARM_MASK)
            if mask is not None and mask | trips.OVERLOAD_ALARMS != mask:
                body = zcl.write_body(ALARM_MASK, mask | trips.OVERLOAD_ALARMS)
                await self.send(ALARM_MASK.cluster, General.WRITE, body)

    def _period_s(self, quantity: Quantity) -> float:
        if quantity is not Quantity.RELAY:
            return self.entry.period_s
        periods = RELAY_PERIODS if self.profile.power else 1
        return min(self.entry.period_s * periods, MAX_RELAY_PERIOD_S)

    def _fault_attributes(self) -> list[Attribute]:
        if self._device is None:
            return []
        return [
            attribute
            for cluster, attributes in trips.FAULT_ATTRIBUTES.items()
            if self.endpoint(cluster)
            for attribute in attributes
        ]

    async def _poll_relay(self) -> None:
        """The cause is asked for first, so that the reading of an open relay can give it."""
        for attribute in self._fault_attributes():
            if self._trip.is_unexplained:
                with optional():
                    await self.read([attribute])
        await self.read([RELAY])

    async def _poll(self, quantity: Quantity) -> None:
        if quantity is Quantity.RELAY:
            await self._poll_relay()
            return
        meter = self._meter or await self._find_meter()
        if meter is None:
            return
        if meter.needs_factors:
            meter.learn_factors(await self.read(meter.factors))
        elif meter.wants_factors:
            with optional():
                meter.learn_factors(await self.read(meter.factors))
        self._meter = meter  # not before, or a report would be judged without the factors
        await self.read(meter.attributes)

    async def _find_meter(self) -> PowerMeter | None:
        assert self.profile.power
        mismatch = await self._mismatch()
        source = next((a for a in (POWER, DEMAND) if self.endpoint(a.cluster)), None)
        if mismatch or source is None:
            self._conclude(Quantity.POWER, mismatch or "it does not measure power", reported=False)
            return None
        return PowerMeter(self.profile.power, source)

    def _take(self, cluster: int, values: zcl.Values, reported: bool) -> None:
        meter = self._meter
        if cluster not in (POWER.cluster, DEMAND.cluster):
            self._take_faults(cluster, values, reported)
        if cluster == RELAY.cluster and RELAY.id in values:
            self._take_relay(zcl.number(values, RELAY), reported)
        elif meter and cluster == meter.source.cluster and meter.source.id in values:
            self._take_power(meter, values, reported)

    def _take_faults(self, cluster: int, values: zcl.Values, reported: bool) -> None:
        for attribute in self._fault_attributes():
            if attribute.cluster == cluster and (cause := trips.cause_in_values(attribute, values)):
                self._trip.note_cause(cause)
                if reported:
                    self._refresh(Quantity.RELAY)

    def _take_relay(self, state: int | None, reported: bool) -> None:
        was_on, self._relay_on = self._relay_on, state != 0
        if state not in (0, 1):
            self._conclude(Quantity.RELAY, "the relay's state is invalid", reported)
            return
        self._trip.note_relay(self._relay_on)
        cause = self._trip.cause
        self._conclude(Quantity.RELAY, Tripped(cause) if cause else float(state), reported)
        if was_on and self._trip.is_unexplained and self._fault_attributes():
            self._refresh(Quantity.RELAY)  # that poll asks why it has opened

    def _take_power(self, meter: PowerMeter, values: zcl.Values, reported: bool) -> None:
        if reported and meter.needs_check(values):
            self._refresh(Quantity.POWER)
            return
        loaded = bool(zcl.number(values, meter.source))
        if self._loaded and not loaded and self._relay_on:
            self._refresh(Quantity.RELAY)  # some plugs switch themselves off, and do not say so
        self._loaded = loaded
        outcome = meter.judge(self.clock.now(), values, self._relay_on, polled=not reported)
        self._conclude(Quantity.POWER, outcome, reported)

"""A plug: its relay and power, and an OFF that its own timer ends."""

import asyncio
import contextlib
import logging
import struct

from coldloop.devices import Clock, Device, Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.backlog import optional
from coldloop_drivers.zigbee.ids import (
    DEMAND,
    DEVELCO,
    MAKER,
    MODEL,
    POWER,
    RELAY,
    TIME_LEFT,
    Attribute,
    Cluster,
    General,
    Kind,
    Switch,
)
from coldloop_drivers.zigbee.node import Node, Publish
from coldloop_drivers.zigbee.power import PowerMeter
from coldloop_drivers.zigbee.profile import ZigbeeProfile

RELAY_PERIODS = 6
"""A metering plug repeats an unchanged relay state this much more rarely than its power."""
DEVELCO_MAX_MINUTES = 254
TUYA_MAX_S = 43200
TUYA_RENEWAL_MARGIN_S = 10
"""With less time left, the relay might close before a renewal arrives."""

log = logging.getLogger(__name__)


class Plug(Node):
    def __init__(
        self, entry: Device, ieee: str, profile: ZigbeeProfile, clock: Clock, publish: Publish
    ) -> None:
        super().__init__(entry, ieee, profile, clock, publish)
        self._meter: PowerMeter | None = None
        self._relay_on = True
        self._loaded = False
        self._switching = asyncio.Lock()
        self._owed_power = False
        """It may be off with no timer, or on with one, after a command that did not finish."""

    async def switch_on(self) -> None:
        async with self._switching:
            await self._restore()

    async def switch_off(self, lease_s: float) -> None:
        async with self._switching:
            if self.profile.timer != "none" and (why := await self._mismatch(urgent=True)):
                raise DeviceError(why)
            if self.profile.timer == "tuya":
                await self._off_with_countdown(min(int(lease_s), TUYA_MAX_S))
                return
            if self.profile.timer == "develco":
                await self._set_safe_mode(min(int(lease_s // 60), DEVELCO_MAX_MINUTES))
            await self._switch(Switch.OFF)
            if zcl.number(await self._read([RELAY], urgent=True), RELAY) != 0:
                raise DeviceError("its relay did not open")

    async def _set_safe_mode(self, minutes: int) -> None:
        """Under Develco's maker code, ON means "close the relay this long after each OFF"."""
        if minutes < 1:
            raise DeviceError("its timer cannot run for less than a minute")
        await self._switch(Switch.ON, bytes([minutes]), maker=DEVELCO)

    async def _off_with_countdown(self, seconds: int) -> None:
        """Tuya's timer toggles and any OFF cancels it, so it is set last and only while off."""
        if seconds < 1:
            raise DeviceError("its timer cannot run for less than a second")
        relay, left_s = await self._read_countdown()
        if left_s is None:
            raise DeviceError("it does not show its timer, so the timer cannot be trusted")
        self._owed_power = True
        try:
            if relay != 0 or left_s < TUYA_RENEWAL_MARGIN_S:
                await self._switch(Switch.OFF)
            await self._switch(Switch.TIMED, struct.pack("<BHH", 0, seconds, seconds))
            relay, left_s = await self._read_countdown()
            if relay != 0 or not left_s or not seconds / 2 <= left_s <= seconds:
                raise DeviceError("its timer did not start")
            self._owed_power = False
        except DeviceError:
            with contextlib.suppress(DeviceError):
                await self._restore()
            raise
        finally:
            self._wake.set()

    async def _restore(self) -> None:
        await self._switch(Switch.ON)
        if self.profile.timer == "tuya":
            relay, left_s = await self._read_countdown()
            if left_s:  # firmware that follows the standard counts on, and ends in OFF
                body = zcl.write_body(TIME_LEFT, 0)
                await self._send(Cluster.ON_OFF, General.WRITE, body, urgent=True)
                relay, left_s = await self._read_countdown()
            if left_s:
                raise DeviceError("its timer is still running, and will open the relay")
        else:
            relay = zcl.number(await self._read([RELAY], urgent=True), RELAY)
        if relay != 1:
            raise DeviceError("its relay did not close")
        self._owed_power = False

    async def _switch(self, command: Switch, body: bytes = b"", maker: int | None = None) -> None:
        answer = await self._send(
            Cluster.ON_OFF, command, body, general=False, maker=maker, urgent=True
        )
        if why := zcl.refusal(answer):
            raise DeviceError(f"it refused {'its timer' if body else command.name}: {why}")

    async def _read_countdown(self) -> tuple[int | None, int | None]:
        values = await self._read([RELAY, TIME_LEFT], urgent=True)
        return zcl.number(values, RELAY), zcl.number(values, TIME_LEFT)

    async def _mismatch(self, urgent: bool = False) -> str | None:
        """One maker's timer or scale means something else, or nothing, on another's plug."""
        await self._locate(urgent)
        maker, model = self._device.manufacturer, self._device.model
        if self.profile.models and not (maker and model):
            values = await self._read([MAKER, MODEL], urgent)
            maker, model = values.get(MAKER.id), values.get(MODEL.id)
        if self.profile.fits(str(maker), str(model)):
            return None
        return f"it is a {model!r} by {maker!r}, which profile {self.entry.profile!r} does not list"

    async def _tend(self) -> None:
        if self._owed_power:
            async with self._switching:
                if self._owed_power:
                    await self._restore()
        await super()._tend()

    async def _prepare(self) -> None:
        self._meter = None
        if self.profile.greeting:
            await self._send(Cluster.BASIC, General.READ, zcl.read_body(self.profile.greeting))

    async def _configure(self) -> None:
        await self._ask_for_reports(Quantity.RELAY, RELAY, 1)
        if meter := self._meter:
            await self._ask_for_reports(Quantity.POWER, meter.source, meter.reported_change)
        if self.profile.power_on_attribute is not None:
            power_on = Attribute(Cluster.ON_OFF, self.profile.power_on_attribute, Kind.ENUM8)
            with optional():
                answer = await self._send(
                    Cluster.ON_OFF, General.WRITE, zcl.write_body(power_on, 1)
                )
                if why := zcl.refusal(answer):
                    log.warning("%s may stay off after a power cut: %s", self.entry.name, why)

    def _period_s(self, quantity: Quantity) -> float:
        rarely = quantity is Quantity.RELAY and self.profile.power
        return self.entry.period_s * (RELAY_PERIODS if rarely else 1)

    async def _poll(self, quantity: Quantity) -> None:
        if quantity is Quantity.RELAY:
            await self._read([RELAY])
        elif meter := self._meter or await self._find_meter():
            if not meter.is_scaled:
                meter.learn_factors(await self._read(meter.missing_factors))
            await self._read(meter.attributes)

    async def _find_meter(self) -> PowerMeter | None:
        assert self.profile.power
        mismatch = await self._mismatch()
        source = next((a for a in (POWER, DEMAND) if self._endpoint(a.cluster)), None)
        if mismatch or source is None:
            self._conclude(Quantity.POWER, mismatch or "it does not measure power", reported=False)
            return None
        meter = PowerMeter(self.profile.power, source)
        if meter.missing_factors:
            meter.learn_factors(await self._read(meter.missing_factors))
        self._meter = meter
        return meter

    def _take(self, cluster: int, values: zcl.Values, reported: bool) -> None:
        meter = self._meter
        if cluster == RELAY.cluster and RELAY.id in values:
            state = zcl.number(values, RELAY)
            self._relay_on = state != 0
            outcome = float(self._relay_on) if state in (0, 1) else "the relay's state is invalid"
            self._conclude(Quantity.RELAY, outcome, reported)
        elif meter and cluster == meter.source.cluster and meter.source.id in values:
            self._take_power(meter, values, reported)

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

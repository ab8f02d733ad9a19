"""The simulated lab's devices in-process: reporting periods, delay, loss, timers and faults."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

from coldloop.devices import Clock, Device, Driver, Quantity, Reading, Role
from coldloop.devices.columns import Readings
from coldloop.errors import DeviceError
from coldloop.plant.faults import DeviceFaults
from coldloop.plant.lab import Lab
from coldloop.plant.messages import Messages, first_report_s
from coldloop.plant.population import stream

_CABLED = {Role.METER: (Quantity.FREQUENCY, Quantity.POWER), Role.LOAD: (Quantity.POWER,)}
_REPLY_WINDOW_S = 0.05
_ACKNOWLEDGE_S = 3.0
_POLL_RELAY_S = 10.0
_JUST_AFTER_S = 1e-4
"""A timer may fire a microsecond early, so one that must follow a moment is set this much later."""


class SimulatedDriver(Driver):
    """Plugs and thermometers are on the slow network; the meter and the loads are cabled.

    The periodic reports of plugs and thermometers are not published one by one, as other drivers'
    are. The control cycle fetches them in columns.
    """

    def __init__(
        self, devices: Sequence[Device], clock: Clock, publish: Callable[[Reading], None], lab: Lab
    ) -> None:
        super().__init__(devices, clock, publish, Path())
        self._lab, self._links = lab, lab.settings.links
        self._rng = stream(lab.seed, "links")
        self._faults = DeviceFaults(lab, self.devices, self._rng)
        self._messages = Messages((), lab, self._faults, 0.0)
        self._samplers: dict[str, asyncio.TimerHandle] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}

    async def run(self) -> None:
        now_s = self.clock.now()
        on_fridges = [device for device in self.devices.values() if device.role not in _CABLED]
        self._messages = Messages(on_fridges, self._lab, self._faults, now_s)
        self._lab.take_due_readings = self._messages.measure
        for name, device in self.devices.items():
            if device.role in _CABLED:
                wait_s = first_report_s(device, self._lab.seed, now_s) - now_s
                self._samplers[name] = self.clock.call_later(wait_s, self._sample, device)
            elif name in self._lab.relay_faults.faults:
                self._poll_relay(device)
        try:
            await asyncio.Event().wait()
        finally:
            self._lab.take_due_readings = None
            for sampler in self._samplers.values():
                sampler.cancel()

    def take_reports_in_columns(self) -> list[Readings]:
        """What plugs and thermometers have reported since the last call."""
        return self._messages.take(self._lab.catch_up())

    async def wait_for_power_report(
        self, name: str, heard: Callable[[str], Awaitable[object]]
    ) -> None:
        await self._next_report(name)

    async def _next_report(self, plug: str) -> None:
        """Wait until this plug's next report of its power has arrived."""
        began_s = now_s = self._lab.catch_up()
        while self._messages.latest_arrival_s(plug) <= began_s:
            await self._sleep_past(self._messages.next_measurement_s(plug, now_s))
            now_s = self._lab.catch_up()
        await self._sleep_past(self._messages.latest_arrival_s(plug))

    def quantities(self, name: str) -> frozenset[Quantity]:
        role = self.devices[name].role
        if role is Role.PLUG:
            return frozenset({Quantity.POWER, Quantity.RELAY})
        return frozenset(_CABLED.get(role) or self._lab.sensors[name])

    def has_timer(self, name: str) -> bool:
        return True

    async def switch_off(self, name: str, lease_s: float) -> None:
        await self._command(name, lease_s)

    async def switch_on(self, name: str) -> None:
        await self._command(name, None)

    async def set_power(self, name: str, power_w: float) -> None:
        if self._has_fault(name, "silent", "deaf"):
            raise DeviceError(f"{name} does not answer")
        self._lab.set_power(name, power_w)

    async def _sleep_past(self, time_s: float) -> None:
        await self.clock.sleep(max(time_s - self.clock.now(), 0.0) + _JUST_AFTER_S)

    async def _command(self, name: str, lease_s: float | None) -> None:
        if self._links.reply_only:
            now_s = self._lab.catch_up()
            since_report_s = now_s - self._messages.latest_arrival_s(name)
            if not 0 <= since_report_s <= _REPLY_WINDOW_S * self.clock.speed:
                await self._next_report(name)
        await self._transmit(name)
        if timer := self._timers.pop(name, None):
            timer.cancel()
        self._lab.switch(name, lease_s is None)
        if lease_s is not None:
            self._timers[name] = self.clock.call_later(lease_s, self._end_lease, name)
        await self._transmit(name)
        if lease_s is None and not self._lab.is_powered(name):
            self._report_relay(name)
            raise DeviceError(f"{name} is still off")

    async def _transmit(self, name: str) -> None:
        """Delay or lose one message: a command to the plug, or its confirmation."""
        if self._rng.random() < self._links.loss or self._has_fault(name, "silent", "deaf"):
            await self.clock.sleep(_ACKNOWLEDGE_S)
            raise DeviceError(f"{name} does not answer")
        await self.clock.sleep(self._rng.random() * self._links.delay_s)

    def _end_lease(self, name: str) -> None:
        self._lab.switch(name, True)
        if self._gets_through(name) and self._lab.is_powered(name):
            delay_s = self._rng.random() * self._links.delay_s
            self.clock.call_later(delay_s, self.report, name, Quantity.RELAY, 1.0)

    def _gets_through(self, name: str) -> bool:
        return not self._has_fault(name, "silent") and self._rng.random() >= self._links.loss

    def _poll_relay(self, plug: Device) -> None:
        """Real drivers poll every relay. Here only a faulty one can have news."""
        self._samplers[plug.name] = self.clock.call_later(_POLL_RELAY_S, self._poll_relay, plug)
        if self._gets_through(plug.name):
            self._report_relay(plug.name)

    def _report_relay(self, name: str) -> None:
        if cause := self._lab.relay_faults.trips.get(name):
            self.report_trip(name, cause)
        else:
            self.report(name, Quantity.RELAY, float(self._lab.is_powered(name)))

    def _sample(self, device: Device) -> None:
        name = device.name
        self._samplers[name] = self.clock.call_later(device.period_s, self._sample, device)
        for quantity in _CABLED[device.role]:
            value = self._lab.measure(name, quantity)
            if value is not None and self._faults.ever(name):
                value = self._faults.spoil(name, quantity, self.clock.now(), value)
            if value is not None:
                self.report(name, quantity, value)

    def _has_fault(self, name: str, *kinds: str) -> bool:
        return any(kind in kinds for kind in self._faults.at(name, self.clock.now()))

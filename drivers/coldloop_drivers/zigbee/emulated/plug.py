"""A plug with its meter, its protection and its maker's timer."""

import asyncio
import math
import struct
from collections.abc import Callable

from coldloop.devices import Backing, EmulatedDevice, Quantity
from coldloop_drivers.zigbee import ids
from coldloop_drivers.zigbee.emulated.devices import SUCCESS, UNSUPPORTED_COMMAND, ZclDevice
from coldloop_drivers.zigbee.emulated.network import Endpoint, Network
from coldloop_drivers.zigbee.emulated.protection import Protection
from coldloop_drivers.zigbee.ids import Attribute, Cluster, DataType, OnOff
from coldloop_drivers.zigbee.profile import ZigbeeProfile

MAINS_V = 230.0
POWER_FACTOR = 0.7
_DEVELCO_PRIVATE_PROFILE = 0xC0C9
_IDLE_LOOK_S = 10.0


class EmulatedPlug(ZclDevice):
    def __init__(
        self, network: Network, entry: EmulatedDevice, profile: ZigbeeProfile, backing: Backing
    ) -> None:
        super().__init__(network, entry, profile, backing)
        self.firmware = profile.timer
        """Whose timer it really has. With "none" it follows the standard to the letter."""
        self.stuck = False
        """If set, it confirms commands and its relay does not move."""
        self._protection = Protection(self)
        self._idle_watch: asyncio.TimerHandle | None = None
        self._inching: asyncio.TimerHandle | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_ends_s = 0.0
        self.safe_state, self.safe_minutes = False, 0
        """Develco's safe mode: the state that the relay returns to, and when. 0 is never."""
        self.attributes[ids.RELAY] = lambda: self._on
        self.attributes[ids.TIME_LEFT] = self._time_left
        self._power_on = Attribute(
            Cluster.ON_OFF, profile.power_on_attribute or ids.POWER_ON.id, DataType.ENUM8
        )
        if profile.power_on_attribute is not None:
            self.attributes[self._power_on] = 0
        if profile.timer == "develco":
            self.endpoints[1] = Endpoint(_DEVELCO_PRIVATE_PROFILE, (Cluster.ON_OFF,))
            self.attributes[ids.SAFE_STATE] = lambda: self.safe_state
            self.attributes[ids.SAFE_MINUTES] = lambda: self.safe_minutes
        if profile.aqara_memory:
            self.attributes[ids.AQARA_MEMORY] = 0
        if meter := profile.power:
            watts_per_count = (meter.step_a or 0.001) * MAINS_V * POWER_FACTOR
            self.attributes |= {
                ids.POWER: self._measured(Quantity.POWER, meter.step_w or 1),
                ids.VOLTAGE: MAINS_V / (meter.step_v or 0.01),
                ids.CURRENT: self._measured(Quantity.POWER, watts_per_count),
                ids.DEMAND: self._measured(Quantity.POWER, 1),
                ids.ENERGY: 0,
            }
            divisors = {ids.POWER: 1, ids.VOLTAGE: 100, ids.CURRENT: 1000, ids.DEMAND: 1000}
            forced = {ids.POWER: meter.step_w, ids.VOLTAGE: meter.step_v, ids.CURRENT: meter.step_a}
            for attribute, (multiplier, divisor) in ids.FACTORS.items():
                if not forced.get(attribute):
                    self.attributes |= {multiplier: 1, divisor: divisors[attribute]}

    @property
    def _on(self) -> bool:
        return self.backing.measure(self.entry.name, Quantity.RELAY) != 0

    def start(self) -> None:
        super().start()
        self._watch_idleness()

    def stop(self) -> None:
        super().stop()
        self._cancel_timer()
        for timer in (self._idle_watch, self._inching):
            if timer:
                timer.cancel()

    def set_relay(self, on: bool) -> None:
        """Move the relay, as a command or the plug's button does."""
        if on == self._on or self.stuck:
            return
        self.backing.switch(self.entry.name, on)
        if on != self._on:
            return
        self._report_if_asked(ids.RELAY)
        if self._inching:
            self._inching.cancel()
        if on:
            self._protection.show(is_overloaded=False)
            if inching_s := self._protection.inching_s():
                self._inching = self.network.clock.call_later(
                    inching_s, lambda: self.set_relay(False)
                )

    def relay_opened(self, cause: str | None) -> None:
        """Tell that a fault has opened the relay. A real TS011F gives the cause first, too."""
        if cause:
            self._protection.show(is_overloaded=True)
        self._report_if_asked(ids.RELAY)

    def _watch_idleness(self, idle_s: float = 0.0) -> None:
        """Switch off once the load has been low for as long as a setting allows."""
        if ids.AQARA_AUTO_OFF not in self.attributes and ids.SONOFF_LIMITS not in self.attributes:
            return
        least_w, longest_s = self._protection.idle_limit() or (None, math.inf)
        is_idle = least_w is not None and self._on and self._power_w() < least_w
        if is_idle and idle_s >= longest_s:
            self.set_relay(False)
        idle_s = idle_s + _IDLE_LOOK_S if is_idle else 0.0
        self._idle_watch = self.network.clock.call_later(
            _IDLE_LOOK_S, lambda: self._watch_idleness(idle_s)
        )

    def _power_w(self) -> float:
        return self.backing.measure(self.entry.name, Quantity.POWER) or 0.0

    def power_cut(self) -> None:
        """Lose the timer and the set-up of reporting, and come back as the settings say."""
        self.stop()
        self._watch_idleness()
        if self.safe_minutes:
            self.set_relay(self.safe_state)
        elif not self.attributes.get(ids.AQARA_MEMORY):
            self.set_relay(self.attributes.get(self._power_on) == 1)
        self.announce()

    def _command(self, command: int, body: bytes, maker: int | None) -> int:
        if maker is not None:
            if (self.firmware, maker) != ("develco", ids.DEVELCO) or command > OnOff.ON:
                return UNSUPPORTED_COMMAND
            self.safe_state, self.safe_minutes = command == OnOff.ON, body[0]
        elif command == OnOff.TIMED:
            (duration,) = struct.unpack_from("<H", body, 1)
            if self.firmware == "tuya":
                self._start_timer(duration, lambda: self.set_relay(not self._on))
            else:
                self.set_relay(True)
                self._start_timer(duration / 10, lambda: self.set_relay(False))
        elif command in (OnOff.OFF, OnOff.ON):
            self._switch(command == OnOff.ON)
        else:
            return UNSUPPORTED_COMMAND
        return SUCCESS

    def _switch(self, on: bool) -> None:
        if not on or self.firmware != "none":  # the standard's timer outlasts an ON
            self._cancel_timer()
        self.set_relay(on)
        if self.safe_minutes and self.safe_state != on:
            self._start_timer(60.0 * self.safe_minutes, lambda: self.set_relay(not on))

    def _write(self, attribute: Attribute, value: int) -> None:
        if attribute != ids.TIME_LEFT:
            super()._write(attribute, value)
        elif value == 0:
            self._cancel_timer()

    def _start_timer(self, duration_s: float, action: Callable[[], None]) -> None:
        self._cancel_timer()
        self._timer = self.network.clock.call_later(duration_s, action)
        self._timer_ends_s = self.network.clock.now() + duration_s

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_ends_s = 0.0

    def _time_left(self) -> int:
        left_s = max(self._timer_ends_s - self.network.clock.now(), 0)
        return math.ceil(left_s if self.firmware == "tuya" else 10 * left_s)

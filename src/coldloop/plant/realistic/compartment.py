"""One compartment of a realistic fridge: its temperatures, its thermostat and its compressor."""

import math

import numpy as np

from coldloop.plant.cabinets import Cabinet
from coldloop.plant.realistic.network import PROBE, HeatNetwork, Transient

_MODULATES_EVERY_S = 120.0


class Compartment:
    """It is moved to the time of each event, and then plans its way to the next.

    Every thermostat starts its compressor at full speed at the upper limit and stops it at the
    lower. A two-speed one slows in the middle of the band, and speeds up again at the upper limit.
    A modulating one sets its speed by how far up the band it is, and so may never stop.
    """

    def __init__(
        self,
        cabinet: Cabinet,
        time_s: float,
        thermometer_lag_s: float = 0.0,
        compressor: str = "fixed",
        low_speed: float = 1.0,
    ) -> None:
        self.cabinet, self.compressor, self._low_speed = cabinet, compressor, low_speed
        self.temperatures_c = np.full(5, cabinet.middle_c)
        """At the latest event."""
        self.wanted_speed = self.speed = 0.0
        """What the thermostat asks for, and what the compressor does, from 0 to 1."""
        self.started_s = -math.inf
        self.transient: Transient
        self._time_s = time_s
        self._thermometer_lag_s = thermometer_lag_s
        self._networks: dict[tuple[bool, bool], HeatNetwork] = {}
        self._too_warm_s = self._cold_enough_s = self._modulates_s = math.inf

    def move(self, time_s: float) -> None:
        self.temperatures_c = self.transient.at(time_s - self._time_s)
        self._time_s = time_s

    def let_thermostat_act(self, shift_c: float) -> bool:
        """Say whether it has found the compartment cold enough."""
        if self._time_s >= self._too_warm_s:
            self.wanted_speed = 1.0
        elif self._time_s >= self._cold_enough_s:
            self.wanted_speed = self._low_speed if self._slows_first() else 0.0
            return True
        elif self._time_s >= self._modulates_s:
            lower_c, upper_c = self.cabinet.thermostat_c
            warmth = (self.temperatures_c.item(PROBE) - shift_c - lower_c) / (upper_c - lower_c)
            self.wanted_speed = min(max(warmth, self._low_speed), 1.0)
        return False

    def drive(self, speed: float, room_c: float, door_open: bool, heater_w: float) -> None:
        """Set what acts on it until the next event."""
        if speed and not self.speed:
            self.started_s = self._time_s
        self.speed = speed
        key = (door_open, speed > 0)
        if key not in self._networks:
            self._networks[key] = HeatNetwork(self.cabinet, self._thermometer_lag_s, *key)
        cooling_w = speed * self.cabinet.cooling_w
        direct_w = -self.cabinet.direct_share * cooling_w
        heat_w = heater_w - cooling_w - direct_w
        network = self._networks[key]
        self.transient = Transient(network, self.temperatures_c, room_c, heat_w, direct_w)

    def plan_thermostat(self, shift_c: float) -> float:
        """When the thermostat next acts, if its limits are `shift_c` above those that are set."""
        lower_c, upper_c = self.cabinet.thermostat_c
        passes_s, now_s = self.transient.probe_passes_s, self._time_s
        self._too_warm_s = self._cold_enough_s = self._modulates_s = math.inf
        if self.wanted_speed == 0 or (self.compressor == "two-speed" and self.wanted_speed < 1):
            self._too_warm_s = now_s + passes_s(upper_c + shift_c, rising=True)
        if self.wanted_speed > 0:
            level_c = self.cabinet.middle_c if self._slows_first() else lower_c
            self._cold_enough_s = now_s + passes_s(level_c + shift_c, rising=False)
            if self.compressor == "modulating":
                self._modulates_s = (now_s // _MODULATES_EVERY_S + 1) * _MODULATES_EVERY_S
        return min(self._too_warm_s, self._cold_enough_s, self._modulates_s)

    def _slows_first(self) -> bool:
        return self.compressor == "two-speed" and self.wanted_speed > self._low_speed

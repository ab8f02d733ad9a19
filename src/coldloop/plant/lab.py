"""The simulated lab as its devices see it: fridges, battery, dump load and meter on one grid."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from coldloop.control.site import BATTERY, DUMP_LOAD, METER, plug_of
from coldloop.devices import Quantity
from coldloop.devices.columns import Sources
from coldloop.plant.connection import GridConnection
from coldloop.plant.course import CourseTable
from coldloop.plant.fridge import Appliance
from coldloop.plant.left_alone import LeftAlone
from coldloop.plant.population import stream
from coldloop.plant.relay_faults import RelayFaults
from coldloop.plant.sensors import fridge_sensors
from coldloop.plant.settings import LabSettings
from coldloop.plant.thermal import approach, relax

_LONGEST_STEP_S = 0.2


class Lab:
    """The physics behind simulated and emulated devices. It advances when it is read or set."""

    def __init__(
        self,
        settings: LabSettings,
        fridges: Sequence[Appliance],
        nominal_hz: float,
        direct: bool,
        seed: int,
    ) -> None:
        """With `direct` the fridges load the island themselves."""
        self.settings, self.fridges, self.seed = settings, fridges, seed
        self.island = GridConnection(settings, nominal_hz)
        """The grid that the lab is left with when its breaker to the mains opens."""
        self.now: Callable[[], float] = lambda: 0.0
        """The lab's clock, set by whoever runs it."""
        self.script_start_s = math.inf
        self.real_fridges_w = 0.0
        self._nominal_hz, self._direct = nominal_hz, direct
        self._plugs = {plug_of(fridge.name): index for index, fridge in enumerate(fridges)}
        self.relay_faults = RelayFaults(settings.fault, self._plugs, self._open_relay)
        self._noise = stream(seed, "noise")
        self.sensors = fridge_sensors(fridges, settings.sensors, self._noise)
        self.sources = Sources()
        """Numbers the devices of the trial, simulated or not."""
        self.courses = CourseTable(fridges)
        self.dice = np.random.default_rng(stream(seed, "reports").getrandbits(128))
        """For the noise, the delay and the loss of reports that are taken as arrays."""
        self.take_due_readings: Callable[[float], None] | None = None
        """Called with a time before any fridge is moved on to it, because none can go back."""
        self.left_alone: LeftAlone | None = None
        """If set, it is told of each switching."""
        self._set_points_w = {BATTERY: 0.0, DUMP_LOAD: 0.0}
        self._battery_w = self.time_s = 0.0

    def open_breaker(self) -> None:
        time_s = self._advance()
        script_in_s = self.script_start_s - time_s if math.isfinite(self.script_start_s) else 0.0
        self.island.open_breaker(self._load_w(), script_in_s)

    def catch_up(self) -> float:
        """Bring the lab and its readings to the present, and give that time."""
        time_s = self._advance()
        if self.take_due_readings:
            self.take_due_readings(time_s)
        return time_s

    def measure(self, name: str, quantity: Quantity) -> float | None:
        if name in self.sensors:
            return self._measure_fridge(name, quantity)
        self._advance()
        sensors = self.settings.sensors
        if quantity is Quantity.FREQUENCY and self.island.deviation_hz is not None:
            frequency_hz = self._nominal_hz + self.island.deviation_hz
            return self._noise.gauss(frequency_hz, sensors.frequency_noise_hz)
        if quantity is Quantity.POWER:
            return _rounded(self._power_w(name), sensors.power_step_w)
        return None

    def is_powered(self, plug: str) -> bool:
        return self.fridges[self._plugs[plug]].powered

    def switch(self, name: str, on: bool) -> None:
        if on and not self.is_powered(name):
            if self.relay_faults.is_stuck(name):
                return
            self.relay_faults.note_closing(name)
        fridge, time_s = self._plugs[name], self.catch_up()
        if self.left_alone:
            self.left_alone.before_switching(self.fridges[fridge], time_s, on)
        self.fridges[fridge].switch(time_s, on)
        self.courses.renew(fridge, time_s)

    def set_power(self, name: str, power_w: float) -> None:
        self._advance()
        if name == DUMP_LOAD and power_w != self._set_points_w[name]:
            self.island.note_load_step()
        self._set_points_w[name] = power_w

    def _open_relay(self, plug: str) -> bool:
        was_closed = self.is_powered(plug)
        self.switch(plug, False)
        return was_closed

    def _measure_fridge(self, name: str, quantity: Quantity) -> float | None:
        time_s = self.catch_up()
        if quantity is Quantity.RELAY and name in self._plugs:
            return float(self.is_powered(name))
        if not (sensor := self.sensors[name].get(quantity)):
            return None
        value = self.fridges[sensor.fridge].course(time_s).read(quantity, time_s) + sensor.offset
        if math.isnan(value):
            return None
        if sensor.noise:
            value = self._noise.gauss(value, sensor.noise)
        return _rounded(value, sensor.step)

    def _advance(self) -> float:
        time_s, island = self.now(), self.island
        while self.time_s < time_s:
            end_s = min(time_s, self.time_s + _LONGEST_STEP_S) if island.islanded else time_s
            step_s, half_s = end_s - self.time_s, (end_s - self.time_s) / 2
            share = float(approach(half_s, self.settings.island.battery_lag_s))
            self._battery_w = relax(self._battery_w, self._set_points_w[BATTERY], share)
            if island.islanded:
                self.time_s += half_s
                island.step(step_s, self._load_w())
            self._battery_w = relax(self._battery_w, self._set_points_w[BATTERY], share)
            self.time_s = end_s
        return self.time_s

    def _power_w(self, name: str) -> float:
        if name == METER:
            return self._load_w()
        if name == BATTERY:
            return self._battery_w
        return self._set_points_w[name]

    def _load_w(self) -> float:
        load_w = self._battery_w + self._set_points_w[DUMP_LOAD] + self.settings.island.other_load_w
        if self._direct:
            if self.take_due_readings:
                self.take_due_readings(self.time_s)
            load_w += self.real_fridges_w + self.courses.total_power_w(self.time_s)
        return load_w


def _rounded(value: float, step: float) -> float:
    return round(round(value / step) * step, 9)

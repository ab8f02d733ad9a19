"""The periodic reports of all simulated plugs and thermometers, worked out as arrays.

No timer is set for a report. When it is measured, its noise, its delay and whether it is lost do
not depend on the fridges, so they are drawn ahead for many reports at once. The values are filled
in afterwards, but always before a fridge is switched or moved on.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Flags, Floats, Ints
from coldloop.devices import Device, Quantity
from coldloop.devices.columns import Readings
from coldloop.plant.course import READABLE
from coldloop.plant.faults import DeviceFaults
from coldloop.plant.lab import Lab
from coldloop.plant.population import stream

_FEWEST_PLANNED = 4096
_PLANNED_FOR_EACH_SENSOR = 4
_MOST_SENT_AT_ONCE = 16_384
"""So many reports stay in the processor's cache while they are worked out."""


def first_report_s(device: Device, seed: int, now_s: float) -> float:
    """Each device reports at its own phase of its period, which the seed fixes."""
    phase_s = stream(seed, device.name).random() * device.period_s
    return now_s + (phase_s - now_s) % device.period_s


class _Plan(NamedTuple):
    """Reports that are yet to be measured, in order of time."""

    sensors: Ints
    measured_s: Floats
    arrives_s: Floats
    errors: Floats
    lost: Flags


class Messages:
    """The reports of these devices from `now_s` on."""

    def __init__(
        self, devices: Sequence[Device], lab: Lab, faults: DeviceFaults, now_s: float
    ) -> None:
        self._lab, self._faults = lab, faults
        first_s = {device.name: first_report_s(device, lab.seed, now_s) for device in devices}
        # Sensors that share a period then report in the order of their numbers, round and round.
        in_turn = sorted(devices, key=lambda device: (device.period_s, first_s[device.name]))
        pairs = [(device, quantity) for device in in_turn for quantity in lab.sensors[device.name]]
        self._sensors = sensors = [lab.sensors[device.name][what] for device, what in pairs]
        numbers = [lab.sources.number(device.name, quantity) for device, quantity in pairs]
        self._source = np.array(numbers, dtype=np.int64)
        self._index = {(device.name, what): index for index, (device, what) in enumerate(pairs)}
        self._readable = np.array([READABLE.index(what) for _, what in pairs], dtype=np.int64)
        self._fridges = np.array([sensor.fridge for sensor in sensors], dtype=np.int64)
        self._steps = np.array([sensor.step for sensor in sensors])
        self._offsets = np.array([sensor.offset for sensor in sensors])
        self._noises = np.array([sensor.noise for sensor in sensors])
        self._periods_s = np.array([device.period_s for device, _ in pairs])
        self._first_s = np.array([first_s[device.name] for device, _ in pairs])
        self._reports_per_s = float(np.sum(1 / self._periods_s))
        _, firsts = np.unique(self._periods_s, return_index=True)
        self._planned = dict.fromkeys(pairwise([*firsts.tolist(), len(pairs)]), 0)
        """For each range of sensors that share a period, how many reports have been planned."""
        self._arrives_s = np.full(len(pairs), -math.inf)
        self._one_by_one = np.array(
            [
                sensor.change > 0 or faults.ever(device.name)
                for sensor, (device, _) in zip(sensors, pairs, strict=True)
            ],
            dtype=bool,
        )
        self._last_sent: dict[int, tuple[float, float]] = {}
        self._on_the_way: list[Readings] = []
        self._planned_until_s = self._next_s = now_s if pairs else math.inf
        self._plan: _Plan | None = None
        self._done = 0

    def take(self, now_s: float) -> list[Readings]:
        """The reports that have arrived since the last call, in no particular order.

        Only those that `measure` has sent are among them.
        """
        sent, self._on_the_way, arrived = self._on_the_way, [], []
        for part in sent:
            is_late = part.time_s > now_s
            if np.count_nonzero(is_late):
                self._on_the_way.append(part.where(is_late))
                arrived.append(part.where(~is_late))
            else:
                arrived.append(part)
        return arrived

    def latest_arrival_s(self, plug: str) -> float:
        """When the latest power that this plug has sent arrives, which may be yet to come."""
        return float(self._arrives_s[self._index[plug, Quantity.POWER]])

    def next_measurement_s(self, plug: str, now_s: float) -> float:
        sensor = self._index[plug, Quantity.POWER]
        return now_s + float((self._first_s[sensor] - now_s) % self._periods_s[sensor])

    def measure(self, until_s: float) -> None:
        """Fill in and send every report that is due by `until_s`."""
        while self._next_s <= until_s:
            if self._plan is None or self._done == len(self._plan.sensors):
                self._plan, self._done = self._next_plan(), 0
            times_s = self._plan.measured_s
            end = int(times_s.searchsorted(until_s, "right"))
            due = slice(self._done, min(end, self._done + _MOST_SENT_AT_ONCE))
            self._send(self._plan, due)
            self._done = due.stop
            is_used_up = self._done == len(times_s)
            self._next_s = self._planned_until_s if is_used_up else times_s.item(self._done)

    def _next_plan(self) -> _Plan:
        dice, links = self._lab.dice, self._lab.settings.links
        wanted = max(_FEWEST_PLANNED, _PLANNED_FOR_EACH_SENSOR * len(self._sensors))
        self._planned_until_s += wanted / self._reports_per_s
        totals = np.ceil((self._planned_until_s - self._first_s) / self._periods_s).astype(np.int64)
        all_rounds, all_sensors = [], []
        for (first, end), planned in self._planned.items():
            total = self._planned[first, end] = int(totals[first:end].sum())
            rounds, places = np.divmod(np.arange(planned, total), end - first)
            all_rounds.append(rounds)
            all_sensors.append(first + places)
        sensors = np.concatenate(all_sensors)
        times_s = self._first_s[sensors] + np.concatenate(all_rounds) * self._periods_s[sensors]
        order = times_s.argsort(kind="stable")  # which only has to merge the ranges
        sensors, times_s, size = sensors[order], times_s[order], len(order)
        return _Plan(
            sensors=sensors,
            measured_s=times_s,
            arrives_s=times_s + links.delay_s * dice.random(size),
            errors=self._offsets[sensors] + self._noises[sensors] * dice.standard_normal(size),
            lost=dice.random(size) < links.loss,
        )

    def _send(self, plan: _Plan, due: slice) -> None:
        sensors, measured_s, arrives_s = (
            plan.sensors[due],
            plan.measured_s[due],
            plan.arrives_s[due],
        )
        true = self._lab.courses.read(self._fridges[sensors], self._readable[sensors], measured_s)
        steps = self._steps[sensors]
        values = np.rint(np.rint((true + plan.errors[due]) / steps) * steps * 1e9) / 1e9
        for index in self._one_by_one[sensors].nonzero()[0].tolist():
            values[index] = self._as_sent(
                sensors.item(index), measured_s.item(index), values.item(index)
            )
        unheard = plan.lost[due] | np.isnan(values)
        if np.count_nonzero(unheard):
            sensors, arrives_s, values = sensors[~unheard], arrives_s[~unheard], values[~unheard]
        self._arrives_s[sensors] = arrives_s
        self._on_the_way.append(
            Readings(self._lab.sources, self._source[sensors], arrives_s, values)
        )

    def _as_sent(self, index: int, time_s: float, value: float) -> float:
        """What a sensor sends that has a fault or reports only changes. NaN is nothing."""
        if math.isnan(value):
            return value
        name, quantity = self._lab.sources.pairs[self._source.item(index)]
        sent = self._faults.spoil(name, quantity, time_s, value)
        if sent is None:
            return math.nan
        sensor = self._sensors[index]
        if sensor.change:
            last_s, last = self._last_sent.get(index, (-math.inf, sent))
            if round(abs(sent - last), 9) < sensor.change and time_s < last_s + sensor.heartbeat_s:
                return math.nan
            self._last_sent[index] = (time_s, sent)
        return sent

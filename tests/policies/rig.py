"""The real controller on fridges that never stop by themselves, so every watt is the policy's."""

from collections import deque

import pandas as pd

from coldloop.control.controller import Phase, Setup, TrialController
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import CONFIRMED, METER, SIGNAL, FridgeSpec
from coldloop.devices import Quantity, Reading
from coldloop.devices.columns import Readings, Sources
from coldloop.grids.island import Island
from coldloop.plant.population import stream
from coldloop.plant.settings import IslandSettings
from coldloop.settings import check
from tests.control.support import ROBUST

COMPRESSOR_W = 100.0
SPELL_S = 40_000.0


class Rig:
    """Plugs report each 10 s and take commands then. The island feels the reports 2 s later."""

    def __init__(self, kind, count=12, until_restored=True, settings=None, powers_w={}, **island):  # noqa: B006
        specs = [
            FridgeSpec(str(n), f"{n}.plug", f"{n}.plug", f"{n}.probe", thermostat_c=(3, 6))
            for n in range(count)
        ]
        learnt = {spec.name: Learnt(SPELL_S, SPELL_S) for spec in specs}
        self.policy = kind(check(kind.settings_model, settings or {}, "test"), 1)
        setup = Setup(50.0, specs, learnt, until_restored=until_restored)
        self._sources = Sources()
        self.controller = TrialController(setup, GuardSettings(), self.policy, ROBUST)
        self.island = Island(IslandSettings(**island))
        self.other_load_w, self.request_w = 0.0, None
        self.stuck_on = set()
        """Fridges whose plugs confirm an OFF and go on drawing."""
        self.heater_w = {}
        """What these fridges draw on top of their compressors."""
        self.rulings, self.time_s = [], 0
        self._powers_w = [powers_w.get(n, COMPRESSOR_W) for n in range(count)]
        self._on, self._reported_w = [True] * count, list(self._powers_w)
        self._felt_w = deque([sum(self._powers_w)] * 3, maxlen=3)
        self._commands, self._noise = {}, stream(1, "noise")
        self.run(150, Phase.OBSERVE)
        self.island.open_breaker(sum(self._powers_w))

    def disturb(self, power_w, for_s):
        self.other_load_w += power_w
        self.run(for_s, Phase.DISTURB)
        self.other_load_w -= power_w
        self.run(50, Phase.DISTURB)

    def run(self, for_s, phase=Phase.CONTROL, until=lambda row: False):
        """A row for each second, with the policy's gauges."""
        rows = []
        while len(rows) < for_s and not (rows and until(rows[-1])):
            self.time_s += 1
            readings = Readings.of(list(self._readings()), self._sources)
            cycle = self.controller.step(self.time_s, phase, readings)
            self._commands |= {switch.fridge: switch.on for switch in cycle.switches}
            self.rulings += cycle.rulings
            self._felt_w.append(sum(self._reported_w))
            if self.island.islanded:
                for _ in range(5):
                    self.island.step(0.2, self._felt_w[0] + self.other_load_w)
            rows.append(
                {
                    "deviation_hz": self.island.deviation_hz,
                    "off_w": sum(self._powers_w) - self._felt_w[-1],
                    "warning": self.policy.warning(),
                    **self.policy.gauges(),
                }
            )
        return pd.DataFrame(rows)

    def _readings(self):
        time_s = self.time_s
        frequency_hz = self._noise.gauss(50 + self.island.deviation_hz, 0.001)
        yield Reading(time_s, METER, Quantity.FREQUENCY, frequency_hz)
        if self.request_w is not None:
            yield Reading(time_s, SIGNAL, Quantity.REQUEST, self.request_w)
        for n in range(time_s % 10, len(self._on), 10):
            self._reported_w[n] = self._powers_w[n] * (self._on[n] or n in self.stuck_on)
            self._reported_w[n] += self.heater_w.get(n, 0.0)
            yield Reading(time_s, f"{n}.plug", Quantity.POWER, self._reported_w[n])
            if time_s % 100 < 10:
                yield Reading(time_s, f"{n}.probe", Quantity.TEMPERATURE, 4.5)
            if n in self._commands:
                self._on[n] = self._commands.pop(n)
                yield Reading(time_s, f"{n}.plug", Quantity.RELAY, float(self._on[n]), CONFIRMED)

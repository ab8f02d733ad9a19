"""Trials small and short enough for tests."""

import asyncio
import contextlib
import sys

from coldloop.bench.emulate import serve_lab
from coldloop.bench.state import KeptState
from coldloop.control.estimate.learnt import Learnt
from coldloop.metrics.audit import audit
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig

SHORT = {"script.disturb_at_s": 0, "script.control_at_s": 80, "script.settle_s": 0}
SMALL = SHORT | {"lab.fleet.count": 12, "lab.fleet.capacity_wh_per_k": [1.5, 2.0]}

SPEED = 60
PATIENT = {
    "speed": SPEED,
    "periods.cycle_s": 2,
    "periods.meter_s": 4,
    "guard.frequency_stale_s": 60,
    "guard.frequency_frozen_s": 90,
    "guard.power_stale_s": 120,
    "guard.command_timeout_s": 45,
}
"""At this speed a lab second is 17 ms, which a busy machine cannot keep to."""

OVERLOADED = PATIENT | {
    "script.known_share": 0.5,
    "script.disturb_at_s": 0,
    "script.disturb_for_s": 9000,
    "script.control_at_s": 20,
    "script.control_for_s": 9000,
    "script.settle_s": 0,
    "policy.syslab": {"step_w": 1000, "trigger_below_hz": 0.05, "interval_s": 10},
    "periods.temperature_s": 20,
    "guard.temperature_stale_s": 150,
    "guard.min_on_s": 30,
    "guard.min_off_s": 60,
    "lab.island.damping_w_per_hz": 1000,
    "lab.fleet.count": 6,
    "lab.fleet.types": [{"power_w": 100, "run_s": 20_000, "rest_s": 5000}],
}
"""Slow fridges that are mostly running, and that the policy would hold off for a long time."""

GIVE_UP_SOON = "import coldloop.trial.cycle as cycle; cycle._SHORTEST_RELEASE_S = 5"
"""The prelude of a controller whose release cannot be confirmed."""


def config(name="syslab", *layers, **overrides):
    merged = {key: value for layer in layers for key, value in layer.items()}
    return load_config(TrialConfig, name, merged | overrides)


def flags(overrides):
    """As --set arguments; for numbers, booleans and arrays of numbers."""
    return [f"--set={key}={str(value).lower()}" for key, value in overrides.items()]


class EmulatedBench:
    """A lab behind emulators, seen from its own side, and controllers in other processes."""

    def __init__(self, served, folder):
        self.lab, self.site_file, self.folder = served.lab, served.site_file, folder
        self.emulators = {emulator.scheme: emulator for emulator in served.emulators}
        self.addresses = {device.name: device.address for device in served.endpoints}
        self.config = load_config(TrialConfig, self.site_file)
        self.processes = []
        self._states = {fridge.name: [fridge.state(0)] for fridge in self.lab.fridges}
        for fridge in self.lab.fridges:
            fridge.on_change = self._states[fridge.name].append

    def teach(self):
        """Leave the models that an earlier run would have learnt."""
        learnt = {}
        for fridge in self.lab.fridges:
            model = fridge.model
            on_s, off_s = map(float, model.cycle_s())
            learnt[fridge.name] = Learnt(off_s, on_s, [model.lower_c], [model.upper_c])
        KeptState(self.config.fridge).save_models(learnt)

    def break_timers(self, *plugs):
        """These MQTT plugs, or all, go on accepting a timer that then never fires."""
        for name, node in self.emulators["mqtt"].nodes.items():
            if name in plugs or not plugs:
                node._start_timer = lambda *_: None

    @property
    def off(self):
        return [fridge.name for fridge in self.lab.fridges if not fridge.powered]

    @property
    def cuts(self):
        return sum(not state.powered for states in self._states.values() for state in states)

    def too_warm(self):
        guard = self.config.guard
        return [
            violation
            for fridge in self.lab.fridges
            for violation in audit(
                [*self._states[fridge.name], fridge.state(self.lab.now())],
                fridge.model.upper_c + guard.service_margin_c,
                guard,
                [],
            )
            if violation.kind == "temperature"
        ]

    async def start(self, command, *arguments, prelude="pass"):
        arguments += ("--no-report",) * (command == "run")
        code = f"{prelude}\nfrom coldloop.cli.main import app; app()"
        process = await asyncio.create_subprocess_exec(
            *map(str, [sys.executable, "-c", code, command, self.site_file, *arguments]),
            cwd=self.folder,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        self.processes.append(process)
        return process

    async def finish(self, process, status=0):
        """Standard output and standard error."""
        async with asyncio.timeout(90):
            out, errors = (text.decode() for text in await process.communicate())
        assert process.returncode == status, out + errors
        return out, errors

    async def run(self, command, *arguments, status=0):
        return await self.finish(await self.start(command, *arguments), status)


@contextlib.asynccontextmanager
async def emulated_bench(name, folder, *layers):
    async with serve_lab(config(name, OVERLOADED, *layers), folder) as served:
        bench = EmulatedBench(served, folder)
        try:
            yield bench
        finally:
            for process in bench.processes:
                if process.returncode is None:
                    process.kill()
                await process.communicate()

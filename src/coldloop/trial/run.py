"""One trial from its config to its result: build the parts, then run them."""

import asyncio
import contextlib
import dataclasses
import functools
import gc
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from coldloop.bench.links import Links, describe
from coldloop.bench.operator import Operator
from coldloop.bench.state import KeptState, hold
from coldloop.control import Policy
from coldloop.control.controller import Setup, TrialController
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.safety.restarts import WhichTests, tests_for
from coldloop.devices import Clock, Device, Role
from coldloop.errors import ColdloopError, InputError
from coldloop.masking import mask_addresses, mask_secrets
from coldloop.metrics.trial import TrialResult, measure
from coldloop.records import packed
from coldloop.records.folders import new_result_dir
from coldloop.records.recorder import NoRecorder, Recorder
from coldloop.records.trial import RecordedTrial
from coldloop.site import wire
from coldloop.site.build import SIMULATED, Site, build_site
from coldloop.site.config import TrialConfig
from coldloop.site.notes import site_notes
from coldloop.site.played import Logs, fit_script, load_logs
from coldloop.trial.cycle import ControlLoop, keep_writing
from coldloop.trial.foresight import foreseen
from coldloop.trial.loops import new_runner, outside_running_loop
from coldloop.trial.parts import TrialParts, build_parts, driver_maker
from coldloop.trial.script import FAST_FORWARD_CYCLE_S, FAST_FORWARD_LOOK_S
from coldloop.trial.virtual import rare_collections

_SAVE_MODELS_S = 600.0
_AFTER_TESTS_S = 1200.0


def run_trial(
    config: TrialConfig,
    out: str | Path,
    label: str = "trial",
    arm: bool = False,
    operator: Operator | None = None,
    logs: Logs | None = None,
) -> TrialResult:
    """Run a trial and record it. It may be called while an event loop is running.

    Args:
        config: The trial.
        out: The folder in which the record gets a folder of its own.
        label: Part of that folder's name.
        arm: Whether real outputs may move.
        operator: Who watches the trial and may stop it. An interrupt stops it too.
        logs: What to play, instead of the logs that the config names.
    """
    operator = operator or Operator()
    logs = logs or load_logs(config.logs)
    config, warnings = fit_script(config, logs)
    with rare_collections():
        site = build_site(config, logs, arm)

    def build_and_run() -> Path:
        policy = config.policy.make(config.seed)
        run_dir = conduct(config, site, logs, policy, operator, warnings, out, label, arm)
        assert run_dir is not None
        return run_dir

    with rare_collections() if site.speed is None else contextlib.nullcontext():
        with operator.taking_signals():
            run_dir = outside_running_loop(build_and_run, stop=operator.stop)
        return measure(RecordedTrial(run_dir))


def conduct(
    config: TrialConfig,
    site: Site,
    logs: Logs,
    policy: Policy,
    operator: Operator,
    warnings: Sequence[str],
    out: str | Path | None,
    label: str,
    arm: bool = False,
) -> Path | None:
    """Run a trial on this thread, and give its record's folder. With no `out` it has no record."""
    with tempfile.TemporaryDirectory() as folder, new_runner(site.speed is None) as runner:
        parts = runner.run(build_parts(config, site, arm, scratch=Path(folder)))
        with hold(device.address for device in site.real):
            trial = _Trial(
                config, site, logs, policy, arm=arm, operator=operator, out=out, label=label
            )
            trial.warn(warnings)
            trial.run(parts, runner, scratch=Path(folder))
            return trial.run_dir


def preflight(config: TrialConfig, logs: Logs) -> None:
    """Refuse whatever can be known to be wrong, and run nothing."""
    config, _ = fit_script(config, logs)
    site = build_site(config, logs, arm=False)

    def build() -> None:
        with tempfile.TemporaryDirectory() as folder, new_runner(virtual=True) as runner:
            runner.run(build_parts(config, site, arm=False, scratch=Path(folder)))

    outside_running_loop(build, stop=lambda reason: None)


def _thresholds_of(policy: Policy, nominal_hz: float) -> dict[str, float]:
    given = policy.thresholds_hz(nominal_hz)
    try:
        return dict(given)
    except (TypeError, ValueError):
        raise InputError(
            f"{type(policy).__name__}.thresholds_hz must return a dict of frequencies by label, "
            f'such as {{"trigger": 49.5}}; it returned {repr(given)[:60]}'
        ) from None


class _Trial:
    """A trial from the opening of its record to the closing. Its bench must be held."""

    def __init__(
        self,
        config: TrialConfig,
        site: Site,
        logs: Logs,
        policy: Policy,
        *,
        arm: bool,
        operator: Operator,
        out: str | Path | None,
        label: str,
    ) -> None:
        self.config, self.site, self.logs = config, site, logs
        self.arm, self.operator = arm, operator
        self.kept = KeptState(config.fridge)
        self.left_off = self.kept.unreleased()
        self.unreleased: list[str] | None = None
        # A test shed puts a fitted model in the place of a log, so none is made only to fill time.
        spare_s = 0.0 if logs.fridges else config.script.observe_min_s
        setup = Setup(
            nominal_hz=config.grid.nominal_hz,
            fridges=site.fridges,
            learnt=self.kept.models(),
            left_off=self.left_off if arm else (),
            frequency_is_played=logs.frequency is not None,
            until_restored=config.script.until_restored,
            tests=tests_for(site.fridges, config.guard, spare_s),
            tests_until_s=config.script.observe_max_s - _AFTER_TESTS_S,
            listed=len(config.fridge),
        )
        self._thresholds_hz = _thresholds_of(policy, setup.nominal_hz)
        controller = TrialController(setup, config.guard, policy, config.model.maker())
        self.run_dir = None if out is None else new_result_dir(out, label)
        is_large = len(site.lab.fridges) >= packed.FEWEST_FRIDGES
        self._packs = is_large and config.lab.record_observation
        self.recorder = Recorder(self.run_dir, self._packs) if self.run_dir else NoRecorder()
        self.loop = ControlLoop(
            config, site, controller, recorder=self.recorder, operator=operator, arm=arm
        )
        self._write_meta(setup, label)
        for fridge in site.lab.fridges:
            fridge.on_change = functools.partial(self.recorder.add, "truth")

    def _write_meta(self, setup: Setup, label: str) -> None:
        notes = site_notes(self.config, self.site, self.logs, self.arm)
        if self.site.wired:
            schemes = ", ".join(sorted({how.scheme for how in self.site.wired.values()}))
            notes.append(f"The real drivers ({schemes}) spoke to emulators, not to hardware.")
        if self.site.lab.fridges and not self.config.lab.record_observation:
            notes.append("The record lacks the observation's readings, so it cannot be replayed.")
        meta = {
            "coldloop": version("coldloop"),
            "label": label,
            "seed": self.config.seed,
            "armed": self.arm,
            "config": mask_addresses(self.config.model_dump(mode="json")),
            "setup": dataclasses.asdict(setup),
            "simulated": [fridge.name for fridge in self.site.lab.fridges],
            "recordings": {
                fridge.name: fridge.recording_name
                for fridge in self.site.lab.fridges
                if fridge.recording_name is not None
            },
            "thresholds_hz": self._thresholds_hz,
            "notes": notes,
        }
        for key, value in meta.items():
            self.recorder.set_meta(key, value)
        self.recorder.write(self.recorder.take())

    def warn(self, script_warnings: Sequence[str]) -> None:
        """Record what the operator should know before the first cycle."""
        for warning in self.logs.warnings:
            self.loop.event("log", warning)
        for warning in script_warnings:
            self.loop.event("warning", warning)
        for warning in foreseen(self.config, self.loop.controller):
            self.loop.event("warning", warning)
        if self.site.real and not self.arm:
            self.loop.event("warning", "Not armed, so no real output will move; --arm allows that")
        if self.site.real and self.site.speed != 1:
            self.loop.event("warning", "bench.emulated is set, so every device must be an emulator")
        if self.left_off:
            remedy = "releasing them now" if self.arm else "run `coldloop release`"
            self.loop.event("warning", f"an earlier run did not release its fridges; {remedy}")

    def run(self, parts: TrialParts, runner: asyncio.Runner, scratch: Path) -> None:
        """Observe the simulated fridges on a virtual clock, and then run `parts` on `runner`."""
        try:
            if self.site.lab.fridges:
                with new_runner(virtual=True) as virtual, rare_collections():
                    virtual.run(self._fast_forward(scratch))
            if self.arm:
                self.kept.mark_unreleased(True)
            with runner:  # closing it waits for the threads that write the record
                runner.run(self._experiment(parts))
            if not self.operator.stop_reason and (event := self.site.lab.island.event_record()):
                self.recorder.set_meta("grid_event", event)
            if (true_w := self.loop.true_reduction.mean_w()) is not None:
                self.recorder.set_meta("true_reduction_w", true_w)
        except BaseException as error:
            self.operator.stop_reason = f"failure: {describe(error)}"
            error.add_note(f"The trial was stopped ({self._outcome()}).")
            raise
        finally:
            self._finish()
            self.site.lab.island.close_breaker()
        if failure := self.recorder.failure:
            raise ColdloopError(f"{failure}; the trial was stopped ({self._outcome()})")
        if failure := self.loop.failure:
            is_input = isinstance(self.site.lab.island.failure, InputError)
            kind = InputError if is_input else ColdloopError
            where = f"; its record is {self.run_dir}" if self.run_dir else ""
            raise kind(f"{failure} ({self._outcome()}){where}")

    def _outcome(self) -> str:
        if self.unreleased is None:
            return "no release was confirmed"
        return f"NOT released: {', '.join(self.unreleased)}" if self.unreleased else "all released"

    async def _fast_forward(self, scratch: Path) -> None:
        loop, clock = self.loop, Clock()
        self.site.lab.now = clock.now
        devices = [
            device
            for device in self.site.devices
            if device.address == SIMULATED and device.role in (Role.PLUG, Role.THERMOMETER)
        ]
        links = Links(devices, clock, loop.publish, driver_maker(self.site, scratch))
        loop.attach(devices, links, clock, virtual=True)
        loop.script.observe(slice(len(self.config.fridge), None), 0.0, FAST_FORWARD_LOOK_S)
        if not self.config.lab.record_observation:
            loop.record_readings = None
        elif self._packs:
            loop.record_readings = self.recorder.add_packed
        controller, leases = loop.controller, loop.controller.guard.leases
        skip = (
            controller.setup.tests is WhichTests.NONE
            and not controller.policy.learns_in_observation
        )

        def is_over() -> bool:
            """The plugs' timers end with this event loop, so no fridge may be off then."""
            return loop.script.observed and not any(one.is_test for one in leases.values())

        async with links.running():
            await loop.run(FAST_FORWARD_CYCLE_S, until=is_over, skip=skip)
        loop.record_readings = self.recorder.add_readings
        loop.time_s = clock.now()

    async def _experiment(self, parts: TrialParts) -> None:
        loop, site, clock, links = self.loop, self.site, parts.clock, parts.links
        is_virtual, connection = site.speed is None, site.lab.island
        clock.start_at(loop.time_s)
        site.lab.now = clock.now
        if self.config.fridge:
            loop.script.observe(slice(len(self.config.fridge)), loop.time_s)
        async with contextlib.AsyncExitStack() as stack:
            devices = await stack.enter_async_context(wire.serving(site.devices, parts.emulators))
            self.recorder.set_meta("devices", [_entry(device) for device in devices])
            with clock.paused():  # a driver may take seconds to import its library
                links.add(device for device in devices if device.name in site.wired)
            loop.attach(devices, links, clock, virtual=is_virtual)
            links.publish = loop.publish
            await stack.enter_async_context(links.running(functools.partial(loop.event, "link")))
            if not is_virtual:
                gc.freeze()  # or a full collection among thousands of devices holds up a cycle
                stack.callback(gc.unfreeze)
                for chore in (keep_writing(self.recorder), self._keep_models(clock)):
                    stack.callback(asyncio.create_task(chore).cancel)
            try:
                await loop.run(
                    self.config.periods.cycle_s,
                    until=lambda: bool(links.model_error or connection.failure),
                )
            finally:
                self.unreleased = await loop.release()
            if links.model_error:
                raise links.model_error
            if connection.failure:
                self._grid_failed(connection.failure)
            if self.unreleased and is_virtual:  # let the truth show what the timers do
                await clock.sleep(self.config.guard.lease_s)
            loop.time_s = clock.now()

    def _grid_failed(self, error: Exception) -> None:
        if not isinstance(error, ColdloopError):  # a fault in a grid's code keeps its traceback
            raise error
        self.loop.failure = self.operator.stop_reason = str(error)

    def _models(self) -> dict[str, Learnt]:
        pairs = zip(self.config.fridge, self.loop.controller.observer.trackers, strict=False)
        return {entry.name: tracker.learnt() for entry, tracker in pairs}

    async def _keep_models(self, clock: Clock) -> None:
        while self.config.fridge:
            await clock.sleep(_SAVE_MODELS_S)
            await asyncio.to_thread(self.kept.save_models, self._models())

    def _finish(self) -> None:
        loop, recorder = self.loop, self.recorder
        if self.arm and self.unreleased is not None:
            released = {entry.name for entry in self.config.fridge} - set(self.unreleased)
            self.kept.mark_unreleased(False, released)
        self.kept.save_models(self._models())
        loop.take_readings()
        end_s = max(loop.time_s, self.site.lab.time_s)
        for fridge in self.site.lab.fridges:  # the warming after a shed may outlast the run
            recorder.add("truth", fridge.state(fridge.recover(end_s)))
        for warning in self.site.lab.island.warnings:
            loop.event("warning", warning)
        if self.operator.stop_reason:
            loop.event("stop", self.operator.stop_reason)
        ending = {"stopped_by": self.operator.stop_reason, "unreleased": self.unreleased}
        recorder.set_meta("ending", ending)
        recorder.close()


def _entry(device: Device) -> dict[str, object]:
    return {
        "name": device.name,
        "role": device.role,
        "address": mask_secrets(str(device.address)),
        "profile": device.profile,
        "period_s": device.period_s,
    }

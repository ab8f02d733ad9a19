"""The control cycle: freeze the readings, run the controller, send the commands, record it all."""

import asyncio
import contextlib
import itertools
import math
import sys
import time
from collections.abc import Callable, Sequence

from coldloop.bench.links import Links
from coldloop.bench.operator import Operator, Status, Timetable
from coldloop.control.controller import Cycle, Phase, TrialController
from coldloop.control.site import CONFIRMED, DUMP_LOAD, METER, still_drawing
from coldloop.control.snapshot import Snapshot
from coldloop.devices import Clock, Device, Quantity, Reading
from coldloop.devices.columns import Readings
from coldloop.records.recorder import Recorder
from coldloop.site.build import Site
from coldloop.site.config import TrialConfig
from coldloop.trial.alarms import Annunciator, DiskWatch
from coldloop.trial.audit_limits import AuditLimits
from coldloop.trial.dispatch import Dispatcher
from coldloop.trial.inbox import PAUSED_S, Inbox
from coldloop.trial.loads import Loads
from coldloop.trial.orders import Orders
from coldloop.trial.script import Script, opening_warnings
from coldloop.trial.true_reduction import TrueReduction
from coldloop.trial.waiting import Causes, unexplained_by_name

_SHORTEST_RELEASE_S = 20.0
"""In real time, however fast an emulated bench runs. A Zigbee driver confirms an ON only when no
earlier frame can still arrive, which can take 12 s."""
_WATCH_AFTER_ON_S = 15.0
"""Some plugs open again a few seconds after an ON, so a run ends no sooner after its last."""
_GIVE_UP_S = 3600.0
"""Nobody can mend a simulated device, so a virtual trial gives up waiting for one."""
_LEASE_CYCLE_S = 20.0
"""The longest cycle while a fridge is off."""
_VIRTUAL_BATCH_ROWS = 20_000
_CAUSE_EVERY_S = 60.0
"""While a run waits for one thing, a new cause is printed and recorded at most this often."""


class ControlLoop:
    """Carries one trial through its stages. Each stage has its own event loop, clock and links."""

    def __init__(
        self,
        config: TrialConfig,
        site: Site,
        controller: TrialController,
        *,
        recorder: Recorder,
        operator: Operator,
        arm: bool,
    ) -> None:
        self.controller, self.recorder, self.operator = controller, recorder, operator
        ends_s = [signal.time_s[-1] for signal in site.signals.values()]
        self.script = Script(config.script, min(ends_s, default=math.inf))
        self.time_s = 0.0
        self.failure: str | None = None
        """Why the trial counts as failed, though its record is whole."""
        self.record_readings: Callable[[Readings], None] | None = recorder.add_readings
        """None while readings are left out of the record."""
        self.true_reduction = TrueReduction(site.lab)
        self._is_all_simulated = not (config.fridge or site.lab.fridges[0].recording_name)
        self._config, self._site = config, site
        self._real = {device.name for device in site.real}
        self._listed = self._real | {device.name for device in site.models}
        self._unarmed = set() if arm else self._real
        self._loads = Loads(config, site, controller, self.script)
        self._inbox = Inbox(site.lab.sources)
        self._annunciator = Annunciator(self.event)
        self._may_open = self._real | set(site.wired) | set(site.lab.relay_faults.faults)
        """The devices whose relays may open by themselves."""
        self._watch_until_s = -math.inf
        self._events: list[tuple[str, str]] = []
        self._said: dict[str, str] = {}
        self._waited_for, self._next_cause_s = "", -math.inf
        self._orders = Orders(operator, controller, self.event)
        self._timetable = Timetable(config.events, config.script.restored_within_hz)
        self._audit_limits = AuditLimits(site.fridges, site.lab.fridges, config.guard)
        self._has_controlled = False
        self._suspended_s = _suspended_s()
        self._readings = 0
        self._command_ids = itertools.count(1)
        self._began_utc_s = time.time()
        self._due_s = -math.inf
        self._virtual = False

    def attach(self, devices: Sequence[Device], links: Links, clock: Clock, virtual: bool) -> None:
        """Begin a stage."""
        self._devices, self._links, self._clock, self._virtual = devices, links, clock, virtual
        self._dispatcher = Dispatcher(
            drivers=links.driver_of,
            clock=clock,
            limits=self._config.guard,
            recorder=self.recorder,
            publish=self.publish,
            unarmed=self._unarmed,
            ids=self._command_ids,
        )
        self._causes = Causes(self.controller, links, self._dispatcher, began_s=clock.now())
        self._disk = DiskWatch(self.recorder, clock.now(), self.event)
        self._due_s, self._inbox.speed = clock.now(), clock.speed
        self._drivers = links.drivers

    def publish(self, reading: Reading) -> None:
        reading = self._inbox.add(reading, self._due_s)
        self._causes.hear(reading)
        if reading.note == CONFIRMED and reading.value and reading.device in self._may_open:
            self._watch_until_s = reading.time_s + _WATCH_AFTER_ON_S
        if reading.quantity is Quantity.POWER and reading.value is not None:
            self._dispatcher.heard(reading.device)

    def take_readings(self) -> Readings:
        """Record and give all that has arrived since the last call, in order of time."""
        readings = self._inbox.take()
        if self.record_readings:
            self.record_readings(readings)
            self._readings += len(readings)
        if self._virtual and self.recorder.waiting > _VIRTUAL_BATCH_ROWS:
            self.recorder.write(self.recorder.take())
        return readings

    def event(self, kind: str, detail: str) -> None:
        self._events.append((kind, detail))
        self.recorder.add("events", (self.time_s, kind, detail))

    async def run(self, cycle_s: float, until: Callable[[], bool], skip: bool = False) -> None:
        """Cycle until the script, the operator or a failing record stops it, or `until` holds.

        With `skip`, the cycles between the script's looks at the observation are left out.
        """
        while not (
            until()
            or self.script.phase is Phase.STOP
            or self.operator.stop_reason
            or self.recorder.failure
        ):
            status = self._cycle(cycle_s)
            for watch in self.operator.watchers:
                watch(status)
            if self.controller.guard.leases:
                self._due_s = min(self._due_s, self.time_s + _LEASE_CYCLE_S)
            elif skip:
                self._due_s = max(
                    self._due_s, math.ceil(self.script.next_look_s / cycle_s) * cycle_s
                )
            await self._wait()
            if not self._virtual and _suspended_s() > self._suspended_s + PAUSED_S:
                self.operator.stop("a suspend of this computer")

    async def release(self) -> list[str]:
        """Give every fridge its power back, and return those whose plugs did not confirm it."""
        self.script.phase, self.script.waiting = Phase.STOP, ""
        guard, clock = self.controller.guard, self._clock
        patience_s = max(
            3 * self._config.guard.command_timeout_s, _SHORTEST_RELEASE_S * clock.speed
        )
        deadline_s = clock.now() + patience_s
        try:
            while True:
                status = self._cycle(self._config.periods.cycle_s)
                for watch in self.operator.watchers:
                    with contextlib.suppress(Exception):  # a closed terminal must not stop this
                        watch(status)
                is_released = not guard.leases and self._dump_load_is_off()
                if (is_released or clock.now() > deadline_s) and self.time_s > self._watch_until_s:
                    break
                await self._wait()
        except Exception:
            # The controller itself is broken, so the plugs are told directly.
            for fridge in guard.leases:
                self._dispatcher.switch(self._site.fridges[fridge].plug, on=True)
            if DUMP_LOAD in self._loads.names:
                self._dispatcher.set_power(DUMP_LOAD, 0.0)
            await clock.sleep(self._config.guard.command_timeout_s)
            raise
        finally:
            self._orders.take_notes()  # one may have come during the last cycle
            await self._dispatcher.close()
        self.recorder.set_meta("unexplained", unexplained_by_name(status.snapshot.fridges))
        if not self._dump_load_is_off():
            self.event("warning", "the dump load did not confirm 0 W; check it")
            if DUMP_LOAD in self._real:
                self.failure = "the dump load did not confirm 0 W and may still be on"
        return [self._site.fridges[fridge].name for fridge in guard.without_power()]

    async def _wait(self) -> None:
        await self._clock.sleep(max(self._due_s - self._clock.now(), 0))
        for driver in self._drivers:
            for readings in driver.take_reports_in_columns():
                self._inbox.add_columns(readings)

    def _cycle(self, cycle_s: float) -> Status:
        time_s = self.time_s = self._clock.now()
        phase, behind_s = self.script.phase, max(time_s - self._due_s, 0.0)
        was_paused = self._inbox.was_just_paused(time_s, self._due_s)
        self._say("frozen", "the process stood still" if was_paused else "")
        self._due_s += cycle_s * (1 + behind_s // cycle_s)
        late_s = behind_s / self._clock.speed
        readings = self.take_readings()
        utc_s = self._began_utc_s + time_s if self._virtual else time.time()
        self._orders.take()
        self.recorder.add("cycles", (time_s, utc_s, phase, self._readings, late_s))

        cycle = self.controller.step(time_s, phase, readings)
        self._send(cycle)
        self._follow_script(cycle)
        policy = self.controller.policy
        gauges = self._loads.drive(time_s, self._dispatcher, self._links.driver_of)
        if phase is not Phase.STOP:
            gauges |= policy.gauges()
        if self._is_all_simulated:
            self.true_reduction.follow(time_s, gauges.get("request_w", 0.0))
        for name, value in gauges.items():
            self.recorder.add("gauges", (time_s, name, float(value)))
        self._say("phase", phase)
        waiting = self._explain_wait(cycle.snapshot)
        if phase is not Phase.STOP:
            self._say("warning", policy.warning() or "")
        self._exclude_uncut_fridges()
        if phase is not Phase.OBSERVE:  # until then, a first doubt may still be dispelled
            for warning in self.controller.new_warnings():
                self.event("warning", warning)
        alarms = self.controller.guard.alarms()
        alarms += self._disk.alarms(time_s, self.script.latest_end_s())
        self._annunciator.update(alarms)
        events, self._events = self._events, []
        return Status(
            run_dir=self.recorder.path.parent,
            phase=phase,
            waiting=waiting,
            snapshot=cycle.snapshot,
            rulings=cycle.rulings,
            readings=readings,
            events=events,
            gauges=gauges,
            thresholds_hz=policy.thresholds_hz(cycle.snapshot.nominal_hz),
            devices=self._devices,
            speed=None if self._virtual else self._clock.speed,
            late_s=late_s,
            alarms=alarms,
            paused=self.controller.paused,
            timetable=self._timetable,
            objections=self.controller.guard.objections,
        )

    def _explain_wait(self, snapshot: Snapshot) -> str:
        """What the run waits for, with the cause in brackets. A change of either is recorded."""
        subject = self.script.waiting
        if self.script.phase is Phase.STOP:
            cause = self._causes.of_wait(Phase.STOP, snapshot)
            subject = "the release to be confirmed" if cause else ""
        else:
            cause = self._causes.of_wait(self.script.phase, snapshot) if subject else ""
        text = f"{subject} ({cause})" if cause else subject
        # A cause may quote a value, and so differ in every cycle.
        if subject != self._waited_for or self.time_s >= self._next_cause_s:
            self._say("waiting", text)
            self._waited_for = subject
            self._next_cause_s = self.time_s + _CAUSE_EVERY_S if cause else -math.inf
        return text

    def _exclude_uncut_fridges(self) -> None:
        """Exclude each listed fridge that drew power while off: its relay or meter is wrong."""
        if not self._listed:
            return
        for fridge in self.controller.guard.leases:
            spec = self._site.fridges[fridge]
            if spec.plug not in self._listed or spec.name in self.operator.excluded:
                continue
            if power_w := self.controller.observer.trackers[fridge].power_while_off_w:
                self.event("warning", f"{spec.name} is excluded: {still_drawing(spec, power_w)}")
                self.operator.exclude(spec.name)

    def _say(self, kind: str, text: str) -> None:
        if text and text != self._said.get(kind):
            self.event(kind, text)
        self._said[kind] = text

    def _send(self, cycle: Cycle) -> None:
        specs, waits = self._site.fridges, self.controller.policy.waits_for_report
        for fridge, on, renewal, lease_s in cycle.switches:
            hold = waits and not (on or renewal)
            self._dispatcher.switch(
                specs[fridge].plug, on, lease_s, specs[fridge].power_meter if hold else None
            )
        for fridge, action, by_policy, verdict, reason in cycle.rulings:
            source = "policy" if by_policy else "guard"
            row = (self.time_s, specs[fridge].name, action, source, verdict, reason)
            self.recorder.add("decisions", row)

    def _follow_script(self, cycle: Cycle) -> None:
        script, lab, before = self.script, self._site.lab, self.script.phase
        script.awaits_test = self.controller.guard.awaits_test
        script.advance(cycle.snapshot, self._not_ready(), self._due_s)
        if self._virtual and script.overdue_s(self.time_s) > _GIVE_UP_S:
            self.failure = f"the trial gave up after an hour of waiting for {script.waiting}"
            self.operator.stop(self.failure)
        if before is Phase.OBSERVE and script.phase is not before:
            lab.script_start_s = script.start_s
            self._timetable = self._timetable._replace(start_s=script.start_s)
            self.recorder.set_meta("script_start_s", script.start_s)
            lab.relay_faults.start(self._clock, script.start_s)
            if self._config.script.island:
                lab.open_breaker()
                if METER in self._real and not self._config.bench.emulated:
                    self.event("notice", "open the breaker now: the script has started")
        if before is Phase.CONTROL:
            is_first, self._has_controlled = not self._has_controlled, True
            if is_first:
                for warning in opening_warnings(self._config.script, self.controller.guard, cycle):
                    self.event("warning", warning)
            if self._audit_limits.take_new(cycle.snapshot.fridges) or is_first:
                self.recorder.set_meta("limit_c", self._audit_limits.limits_c)
                self.recorder.set_meta("floor_c", self._audit_limits.floors_c)

    def _not_ready(self) -> str | None:
        if self.controller.meter.problem(self.time_s):
            return "a frequency"
        for load in self._loads.names:
            if load not in self._unarmed and load not in self._dispatcher.confirmed_w:
                return f"the {load.replace('_', ' ')} to confirm a set-point"
        return None

    def _dump_load_is_off(self) -> bool:
        in_use = DUMP_LOAD in self._links.driver_of and DUMP_LOAD not in self._unarmed
        sent_w, confirmed_w = self._dispatcher.sent_w, self._dispatcher.confirmed_w
        return not in_use or sent_w.get(DUMP_LOAD) == confirmed_w.get(DUMP_LOAD) == 0


def _suspended_s() -> float:
    """How long this computer has slept, which lab time misses. Only Linux tells."""
    if sys.platform != "linux":
        return 0.0
    return time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()


async def keep_writing(recorder: Recorder, period_s: float = 0.25) -> None:
    """On the wall clock the disk gets a thread, so that it never holds up a cycle."""
    while True:
        writing = asyncio.get_running_loop().run_in_executor(None, recorder.write, recorder.take())
        await asyncio.shield(writing)  # a batch that has been taken must be written
        await asyncio.sleep(period_s)

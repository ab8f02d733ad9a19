"""The part of `check --arm` that switches: each plug's timer, and that its OFF cuts the power.

A fridge is off for one lease. If its compressor is running, the OFF comes once it has run for its
minimum on time, as in a trial, and the fall of its power proves the cut. A compressor in its off
period shows no fall, so then only the timer is proven.
"""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence

from coldloop.bench.check.finding import Finding
from coldloop.bench.check.restart_delay import NOT_SEEN_TO_STOP, RestartWatch, wait_for_restarts
from coldloop.bench.check.staying_on import RelayWatch
from coldloop.bench.devices import Bench, Sample
from coldloop.bench.links import describe
from coldloop.bench.operator import Operator
from coldloop.bench.relays import switched_with, why_open
from coldloop.bench.state import KeptState
from coldloop.control.estimate.cycles import RUNNING_ABOVE_W, is_running
from coldloop.control.estimate.tracker import SLOWEST_REPORT_S
from coldloop.control.safety.service_limits import service_limits
from coldloop.control.site import FridgeSpec, still_drawing
from coldloop.devices import Quantity
from coldloop.site.config import TrialConfig

_SHORTEST_RESTORE_S = 20.0
_USUAL_LIMIT_C = 8.0
_LIMIT_MARGIN_C = 1.0
_SURE_SHARE = 0.9
"""Of the lease, for which the relay must stay open. A plug's timer may run a little fast."""
_NO_TIMER = (
    "the cut is unproven, because a plug with no timer is not switched by this check; switch it "
    "off and on yourself while the compressor runs, and see that the compressor stops"
)
_COMPRESSOR_WAS_OFF = (
    "the cut itself is unproven, because its compressor was not running: a welded relay, or a "
    "power meter on another fridge, would look the same; check again with --arm --wait 3600, "
    "which waits for the compressor"
)


async def prove_plugs(
    bench: Bench,
    config: TrialConfig,
    fridges: Sequence[FridgeSpec],
    findings: Mapping[str, Finding],
    wait_s: float,
    tell: Callable[[str], None],
) -> None:
    """Prove every sound plug. However this ends, every plug but a tripped one is then told ON.

    It then sees that the relays stay closed, and measures the restart delays. `wait_s` is how long
    to wait for a compressor to start before its OFF, in lab time.
    """
    operator, kept, turn = Operator(), KeptState(config.fridge), asyncio.Lock()
    real = {entry.name for entry in config.fridge}
    all_proofs_ended = asyncio.Event()

    async def restore(proof: _Proof, proving: asyncio.Task[None]) -> None:
        await asyncio.wait([proving])
        failure = await proof.restore(all_proofs_ended)
        if proving.cancelled():
            proof.fail(f"the proof was cut short by {operator.stop_reason or 'an error'}")
        elif error := proving.exception():
            proof.fail(f"the proof was cut short by {describe(error)}")
        if failure:
            proof.fail_to_restore(failure)
        else:
            relays.closed.add(proof.spec.plug)

    def is_stopped() -> bool:
        relays.look()
        return bool(operator.stop_reason)

    proofs = [_Proof(bench, config, spec, findings, tell) for spec in fridges]
    relays = RelayWatch(bench, findings, tell)
    with operator.taking_signals():
        kept.mark_unreleased(True, real & {one.spec.name for one in proofs if one.is_sound})
        proving = [asyncio.create_task(proof.run(turn, wait_s)) for proof in proofs]
        restoring = asyncio.gather(*map(restore, proofs, proving))
        try:
            await bench.until(
                lambda: is_stopped() or all(task.done() for task in proving), math.inf
            )
        finally:
            for task in proving:
                task.cancel()
            all_proofs_ended.set()
            await restoring
            kept.mark_unreleased(False, (one.name for one in fridges if one.plug in relays.closed))
        await relays.read_again(operator)
        watches = {
            proof.spec.plug: proof.restart
            for proof in proofs
            if proof.restart and not bench.is_open(proof.spec.plug)
        }
        await wait_for_restarts(watches.values(), bench.clock, is_stopped, tell)
    for spec in fridges:
        if spec.plug in watches:
            watches[spec.plug].tell(findings[spec.plug])
        elif findings[spec.plug].cut in ("proven", "unproven") and not bench.is_open(spec.plug):
            findings[spec.plug].warnings.append(NOT_SEEN_TO_STOP)


class _Proof:
    """One plug's OFF, from the wait for a safe moment until its timer has closed the relay."""

    def __init__(
        self,
        bench: Bench,
        config: TrialConfig,
        spec: FridgeSpec,
        findings: Mapping[str, Finding],
        tell: Callable[[str], None],
    ) -> None:
        self.spec, self._finding = spec, findings[spec.plug]
        self._bench, self._clock, self._tell = bench, bench.clock, tell
        self._guard, self._periods = config.guard, config.periods
        own = (spec.plug, spec.power_meter, spec.thermometer or "")
        has_problem = any(findings[name].problems for name in own if name in findings)
        self.is_sound = self._finding.timer == "untried" and not has_problem
        self.was_switched = self._was_opened_by_another = False
        self.restart: RestartWatch | None = None
        self._has_thermometer = spec.thermometer in findings
        self._power = bench.history(spec.power_meter, Quantity.POWER)
        self._relay = bench.history(spec.plug, Quantity.RELAY)
        self._dead_below_w = min(spec.running_above_w or math.inf, RUNNING_ABOVE_W)
        """With its relay open, a fridge cannot even draw what it does in an off period."""

    def fail(self, problem: str) -> None:
        self._finding.problems.append(problem)

    async def restore(self, all_proofs_ended: asyncio.Event) -> str | None:
        """Give the fridge its power. Return why that failed, or None."""
        bench, plug, guard = self._bench, self.spec.plug, self._guard
        if self._was_opened_by_another:  # an ON now could cut the other plug's lease short
            await bench.until(all_proofs_ended.is_set, bench.real_s(guard.lease_s))
        timeout_s = max(_SHORTEST_RESTORE_S, bench.real_s(guard.command_timeout_s))
        failure = await bench.restore(plug, timeout_s)
        while failure and not all_proofs_ended.is_set():
            has_refused = bench.is_open(plug) and not bench.links.failure_of(plug)
            if has_refused or bench.trip(plug):  # it gets no further ON
                await asyncio.sleep(1.0)
            else:
                failure = await bench.restore(plug, timeout_s)
        return failure

    def fail_to_restore(self, failure: str) -> None:
        if trip := self._bench.trip(self.spec.plug):
            if not any(trip in problem for problem in self._finding.problems):
                self.fail(f"its fridge has no power: {trip}")
        elif self.was_switched:
            self.fail(f"it may still be OFF: {failure}; run `coldloop release`")
        else:
            self.fail(f"it did not confirm an ON: {failure}")

    async def run(self, turn: asyncio.Lock, wait_s: float) -> None:
        """`turn` is held by the plug that is being switched, so that restarts are staggered."""
        if self._finding.timer == "none" and not self._finding.problems:
            self._finding.cut = "unproven"
            self._finding.warnings.append(_NO_TIMER)
        if not self.is_sound:
            return
        give_up_s = self._clock.now() + wait_s
        # A separate meter could be on another fridge. So it is read after the OFF before this
        # one, and its power must fall before the next OFF is sent.
        has_separate_meter = self.spec.power_meter != self.spec.plug
        while not self.was_switched:
            await self._bench.until(lambda: self._is_time(give_up_s), math.inf)
            async with turn:
                await self._clock.sleep(self._guard.restart_gap_s)
                if has_separate_meter:
                    await self._next_power()
                if not self._is_time(give_up_s):
                    continue
                if not await self._switch_off():
                    return
                if has_separate_meter and self._drew_power:
                    await self._bench.until(
                        self._cut_has_shown, self._guard.lease_s / self._clock.speed
                    )
        if await self._wait_for_timer():
            self._judge_cut()
        if not self._finding.problems:
            self._finding.timer = "proven"
            if is_running(self._cut_w, self.spec.running_above_w):
                self.restart = RestartWatch(self.spec, self._power, self._cut_w, self._returned_s())

    # Choosing the moment

    def _is_time(self, give_up_s: float) -> bool:
        """Whether to switch now, or to give up now because of an obstacle."""
        if self._bench.is_open(self.spec.plug):
            return True
        is_fresh = self._is_fresh(self._power, self._guard.power_stale_s)
        runs = is_fresh and is_running(self._power[-1].value, self.spec.running_above_w)
        if runs and not self._has_run_long_enough():
            return False
        if runs and not self._obstacle():
            return True
        return self._clock.now() >= give_up_s

    def _has_run_long_enough(self) -> bool:
        began_by_s = self._power[-1].time_s - self._guard.min_on_s
        for sample in reversed(self._power):
            if not is_running(sample.value, self.spec.running_above_w):
                return False
            if sample.time_s <= began_by_s:
                return True
        return False

    def _obstacle(self) -> str | None:
        """Why the fridge must not be switched off now."""
        spec, guard = self.spec, self._guard
        if not self._is_fresh(self._power, guard.power_stale_s):
            return "its fridge's power is no longer read, so it was not switched; check the link"
        if not spec.thermometer or not self._has_thermometer:
            return None
        temperatures = self._bench.history(spec.thermometer, Quantity.TEMPERATURE)
        if not self._is_fresh(temperatures, guard.temperature_stale_s):
            return "its thermometer has fallen silent, so it was not switched; check the link"
        temperature_c, limit_c = temperatures[-1].value, self._limit_c()
        if temperature_c > limit_c - _LIMIT_MARGIN_C:
            return (
                f"its fridge is too near its limit to try the timer: it is at {temperature_c:g} "
                f"°C, and the limit is {limit_c:g} °C; try later, or add --wait 3600"
            )
        return None

    def _is_fresh(self, samples: Sequence[Sample], stale_s: float) -> bool:
        allowed_s = self._bench.real_s(stale_s) * self._clock.speed
        return bool(samples) and self._clock.now() - samples[-1].time_s <= allowed_s

    def _limit_c(self) -> float:
        spec, guard = self.spec, self._guard
        if spec.limit_c is not None:
            return spec.limit_c
        if spec.thermostat_c:
            return service_limits(spec, spec.thermostat_c[1], guard).limit_c
        return _USUAL_LIMIT_C if guard.limit_c is None else guard.limit_c

    async def _next_power(self) -> None:
        count = len(self._power)
        await self._bench.until(
            lambda: len(self._power) > count, self._bench.real_s(self._guard.power_stale_s)
        )

    # Switching

    async def _switch_off(self) -> bool:
        """Send the OFF if that is safe, and say whether the plug has confirmed it."""
        plug, guard = self.spec.plug, self._guard
        if self._bench.is_open(plug) or self._bench.trip(plug):
            self._was_opened_by_another = True
            self.fail(why_open(self._bench, plug))
            return False
        if obstacle := self._obstacle():
            self.fail(obstacle)
            return False
        self._cut_w = self._power[-1].value
        self._drew_power = self._cut_w > self._dead_below_w
        self.was_switched, self._sent_s = True, self._clock.now()
        try:
            async with asyncio.timeout(self._bench.real_s(guard.command_timeout_s)):
                await self._bench.links.driver_of[plug].switch_off(plug, guard.lease_s)
        except TimeoutError:
            self.fail(
                f"it did not confirm an OFF in {guard.command_timeout_s:g} s; check its link, or "
                "raise guard.command_timeout_s"
            )
            return False
        except Exception as error:
            self.fail(f"it did not confirm an OFF: {describe(error)}")
            return False
        self._confirmed_s, self._finding.cut = self._clock.now(), "unproven"
        self._bench.switchings.append((self._confirmed_s, plug))
        self._powers_before, self._relays_before = len(self._power), len(self._relay)
        self._tell(f"{self.spec.name} is off for {guard.lease_s:g} s")
        return True

    async def _wait_for_timer(self) -> bool:
        """Wait for the relay to close, and say whether it stayed open for the whole lease."""
        bench, plug, guard = self._bench, self.spec.plug, self._guard
        allowed_s = guard.lease_s + guard.command_timeout_s + self._periods.power_s

        def closings() -> list[Sample]:
            return [sample for sample in self._relay[self._relays_before :] if sample.value]

        left_s = self._confirmed_s + allowed_s - self._clock.now()
        await bench.until(lambda: closings() or bench.trip(plug), bench.real_s(left_s))
        if not closings():
            if trip := bench.trip(plug):
                self.fail(f"its fridge has no power: {trip}")
                return False
            self.fail(
                f"its timer did not bring the relay back in {allowed_s:.0f} s; check that the "
                "profile is this plug's, or use another plug"
            )
            return True
        closed_s = closings()[0].time_s
        if (off_s := closed_s - self._sent_s) < _SURE_SHARE * guard.lease_s:
            remedy = "check that the profile is this plug's, and that no other program switches it"
            if other := switched_with(bench, plug, closed_s):
                remedy = f"{other} was switched just then, so look for an interlock of the two"
            self.fail(f"its relay came back after {off_s:.0f} s of {guard.lease_s:.0f}; {remedy}")
            return False
        return True

    def _returned_s(self) -> float:
        """When the timer gave power back: as the lease ended, unless the relay says otherwise."""
        returned_s = self._sent_s + self._guard.lease_s
        for sample in self._relay[self._relays_before :]:
            if sample.value:
                return min(returned_s, sample.time_s)
            returned_s = max(returned_s, sample.time_s)
        return returned_s

    # Judging the cut

    def _power_while_off(self) -> list[Sample]:
        until_s = self._sent_s + _SURE_SHARE * self._guard.lease_s
        return [sample for sample in self._power[self._powers_before :] if sample.time_s < until_s]

    def _has_fallen(self) -> bool:
        return any(sample.value <= self._dead_below_w for sample in self._power_while_off())

    def _highest_late_power_w(self) -> float:
        """The highest power while off, but for readings that may be from before the OFF."""
        from_s = self._confirmed_s + SLOWEST_REPORT_S
        late = (sample.value for sample in self._power_while_off() if sample.time_s > from_s)
        return max(late, default=0.0)

    def _cut_has_shown(self) -> bool:
        return self._has_fallen() or self._highest_late_power_w() > self._dead_below_w

    def _judge_cut(self) -> None:
        if (power_w := self._highest_late_power_w()) > self._dead_below_w:
            self._finding.cut = "failed"
            self.fail(still_drawing(self.spec, power_w))
        elif not self._has_fallen():
            self.fail(
                "its fridge's power was not read while the relay was open, so a run would end "
                "every shed as stale; make the meter report then too, and supply it from before "
                "the relay"
            )
        elif self._drew_power:
            self._finding.cut = "proven"
        else:
            self._finding.warnings.append(_COMPRESSOR_WAS_OFF)

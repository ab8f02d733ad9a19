"""The preflight of a bench: every device at once, and every problem by name."""

import asyncio
import math
from dataclasses import dataclass, field

from coldloop.control.cycles import RUNNING_ABOVE_W
from coldloop.control.site import METER, FridgeSpec
from coldloop.control.tracker import PLAUSIBLE_C, PLAUSIBLE_W
from coldloop.devices import Device, Quantity, Role
from coldloop.trial.bench import Bench, open_bench, until
from coldloop.trial.config import TrialConfig
from coldloop.trial.links import describe
from coldloop.trial.operator import Operator
from coldloop.trial.playback import Logs
from coldloop.trial.preflight import unfit
from coldloop.trial.site import build_site
from coldloop.trial.state import Memory, hold

_CONNECT_S = 20.0
_SECOND_CHANCE_S = 3.0
_WARMEST_FRIDGE_C = 15.0
_USUAL_LIMIT_C = 8.0
_COARSE_STEP_HZ = 0.1


@dataclass
class Finding:
    """What `check` learnt of one device."""

    name: str
    address: str
    profile: str
    values: dict[str, float] = field(default_factory=dict)
    timer: str | None = None
    """Of a plug: none, untried or proven."""
    problems: list[str] = field(default_factory=list)


async def check_bench(config: TrialConfig, arm: bool, timeout_s: float | None) -> list[Finding]:
    """With `arm`, each fridge loses its power for one lease, to prove its plug's timer."""
    site = build_site(config, Logs(), arm)
    with hold(device.address for device in site.real):
        async with open_bench(config) as bench, bench.links.running():
            findings = {
                name: Finding(name, str(device.address), device.profile)
                for name, device in bench.devices.items()
            }
            for name, problem in unfit(config, bench.links.driver_of, needs_timers=True):
                findings[name].problems.append(problem)
            await asyncio.gather(
                *(
                    _listen(bench, config, one, findings[one.name], timeout_s)
                    for one in bench.devices.values()
                )
            )
            if arm:
                fridges = [spec for spec in site.fridges if spec.plug in findings]
                await _prove_timers(bench, config, fridges, findings)
    return list(findings.values())


async def _listen(
    bench: Bench, config: TrialConfig, device: Device, finding: Finding, timeout_s: float | None
) -> None:
    name, speed = device.name, bench.clock.speed
    timeout_s = timeout_s or _CONNECT_S + device.period_s / speed
    if await until(lambda: not bench.missing(name) or bench.why_missing(name), timeout_s):
        again_s = _SECOND_CHANCE_S + min(device.period_s, config.periods.power_s) / speed
        await until(lambda: not bench.missing(name), min(timeout_s, again_s))
    finding.values = bench.values(name)
    if missing := bench.missing(name):
        what = f"no {' or '.join(missing)}" if finding.values else "unreachable"
        finding.problems.append(
            f"{what}: {bench.why_missing(name) or f'silent for {timeout_s:.0f} s'}"
        )
    if device.role is Role.PLUG:
        finding.timer = "untried" if bench.links.driver_of[name].has_timer(name) else "none"
    finding.problems += _implausible(config, device, finding.values)
    if name == METER and not finding.problems:

        def is_fine() -> bool:
            steps = (bench.value(METER, Quantity.FREQUENCY) or 0) / _COARSE_STEP_HZ
            return abs(steps - round(steps)) > 1e-3

        if not await until(is_fine, config.guard.frequency_frozen_s / speed):
            finding.problems.append("its frequency is frozen, or in steps too coarse for control")


def _implausible(config: TrialConfig, device: Device, values: dict[str, float]) -> list[str]:
    nominal_hz, range_hz = config.grid.nominal_hz, config.guard.frequency_range_hz
    ranges = {Quantity.FREQUENCY: (nominal_hz - range_hz, nominal_hz + range_hz)}
    if device.role is Role.THERMOMETER:
        ranges[Quantity.TEMPERATURE] = (PLAUSIBLE_C[0], _WARMEST_FRIDGE_C)
    elif device.role is not Role.LOAD and device.name != METER:
        ranges[Quantity.POWER] = PLAUSIBLE_W
    problems = [
        f"implausible {quantity.column} of {value:g}, outside {low:g} to {high:g}; "
        "check the profile and the wiring"
        for quantity, (low, high) in ranges.items()
        if not low <= (value := values.get(quantity.column, low)) <= high
    ]
    if values.get(Quantity.RELAY.column) == 0:
        problems.append("its fridge has no power; run `coldloop release`")
    return problems


async def _prove_timers(
    bench: Bench, config: TrialConfig, fridges: list[FridgeSpec], findings: dict[str, Finding]
) -> None:
    def is_sound(spec: FridgeSpec) -> bool:
        own = (
            findings[at] for at in (spec.plug, spec.power_meter, spec.thermometer) if at in findings
        )
        return findings[spec.plug].timer == "untried" and not any(one.problems for one in own)

    operator, memory, turn = Operator(), Memory(config.fridge), asyncio.Lock()
    sound, was_unreleased = list(filter(is_sound, fridges)), bool(memory.unreleased())
    memory.mark_unreleased(True)
    with operator.taking_signals():
        proofs = asyncio.gather(*(_prove(bench, config, s, findings[s.plug], turn) for s in sound))
        await until(lambda: proofs.done() or operator.stop_reason, math.inf)
        proofs.cancel()
        await asyncio.gather(proofs, return_exceptions=True)
        failures = await asyncio.gather(*(bench.restore(spec.plug, _CONNECT_S) for spec in sound))
    for spec, failure in zip(sound, failures, strict=True):
        finding = findings[spec.plug]
        if failure:
            finding.problems.append(f"it may still be OFF: {failure}")
        elif finding.timer != "proven" and not finding.problems:
            finding.problems.append(f"the proof was cut short by {operator.stop_reason}")
    memory.mark_unreleased(was_unreleased or any(failures))


async def _prove(
    bench: Bench, config: TrialConfig, spec: FridgeSpec, finding: Finding, turn: asyncio.Lock
) -> None:
    guard, clock, plug = config.guard, bench.clock, spec.plug
    running_since_s = clock.now()

    def may_be_cut() -> bool:
        nonlocal running_since_s
        power_w = bench.value(spec.power_meter, Quantity.POWER)
        if power_w is not None and power_w <= (spec.running_above_w or RUNNING_ABOVE_W):
            running_since_s = clock.now()
            return True
        return clock.now() >= running_since_s + guard.min_on_s

    while True:  # in turn, so that the restarts are staggered too
        await until(may_be_cut, math.inf)
        async with turn:
            await clock.sleep(guard.restart_gap_s)
            if may_be_cut():
                break
    own_c = spec.thermostat_c and spec.thermostat_c[1] + guard.service_margin_c
    limits_c = (spec.limit_c, guard.limit_c, own_c, _USUAL_LIMIT_C)
    limit_c = next(one for one in limits_c if one is not None)
    temperature_c = bench.value(spec.thermometer or "", Quantity.TEMPERATURE)
    if temperature_c is not None and temperature_c > limit_c - 1:
        finding.problems.append("its fridge is too near its limit to try the timer; try later")
        return
    sent_s = clock.now()
    try:
        async with asyncio.timeout(_CONNECT_S):
            await bench.links.driver_of[plug].switch_off(plug, guard.lease_s)
    except Exception as error:
        finding.problems.append(f"it did not confirm an OFF: {describe(error)}")
        return
    bench.latest.pop((plug, Quantity.RELAY), None)
    allowed_s = guard.lease_s + guard.command_timeout_s + config.periods.power_s
    if not await until(lambda: bench.value(plug, Quantity.RELAY), allowed_s / clock.speed):
        finding.problems.append(f"its timer did not bring the relay back in {allowed_s:.0f} s")
        await bench.restore(plug, _CONNECT_S)
    elif (off_s := clock.now() - sent_s) < 0.9 * guard.lease_s:
        finding.problems.append(f"its relay came back after {off_s:.0f} s of {guard.lease_s:.0f}")
    else:
        finding.timer = "proven"

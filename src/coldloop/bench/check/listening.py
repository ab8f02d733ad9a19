"""The part of `check` that moves nothing: whether a device's readings would satisfy the guard."""

import asyncio
import math
from itertools import pairwise

from coldloop.bench.check.finding import Finding
from coldloop.bench.devices import Bench, until
from coldloop.bench.links import describe
from coldloop.control.estimate.cycles import PLAUSIBLE_W
from coldloop.control.estimate.thermometer import PLAUSIBLE_C
from coldloop.control.site import METER
from coldloop.devices import Device, Quantity, Role
from coldloop.masking import mask_secrets
from coldloop.site.config import TrialConfig
from coldloop.site.preflight import needed_quantity

_CONNECT_S = 20.0
_SECOND_CHANCE_S = 3.0
_QUESTIONS_S = 60.0
"""For all of a driver's own questions to one device, which queue behind those to the others."""
_LONGEST_UNARMED_PERIOD_S = 30.0
"""Without --arm, a check does not wait for the second reading of a device slower than this."""
_WARMEST_FRIDGE_C = 15.0
_COARSE_STEP_HZ = 0.05
_STALE_AFTER = {
    Quantity.FREQUENCY: "frequency_stale_s",
    Quantity.POWER: "power_stale_s",
    Quantity.TEMPERATURE: "temperature_stale_s",
    Quantity.REQUEST: "request_stale_s",
}
_SUSPECTS = {
    Quantity.FREQUENCY: "grid.nominal_hz and the profile",
    Quantity.POWER: "the profile and the wiring",
    Quantity.TEMPERATURE: "the profile, and that the thermometer is in a cold fridge",
}


class Listener:
    """Listens to one device, and writes what it learns into the device's finding."""

    def __init__(
        self, bench: Bench, config: TrialConfig, finding: Finding, timeout_s: float | None
    ) -> None:
        """`timeout_s` is the user's limit on each wait for a reading, in real time."""
        self._bench, self._config, self._finding = bench, config, finding
        self._timeout_s = timeout_s
        self._name, self._device = finding.name, bench.devices[finding.name]

    async def listen(self, armed: bool) -> None:
        bench, finding = self._bench, self._finding
        if not await self._first_readings():
            return
        implausible = _implausible(self._config, self._device, finding.values)
        finding.problems += implausible
        needed = needed_quantity(self._device, bench.links.driver_of)
        if needed and needed.column in finding.values and not implausible:
            is_timely = await self._time_readings(needed, armed)
            if self._name == METER and is_timely and not finding.problems:
                await self._watch_frequency()
        await self._ask_driver()

    async def _first_readings(self) -> bool:
        """Wait for a value of each quantity, and say whether the device has answered at all."""
        bench, name, period_s = self._bench, self._name, self._device.period_s
        if not bench.missing(name) and not bench.values(name):
            return await self._link_is_up()
        timeout_s = self._timeout_s or _CONNECT_S + period_s / bench.clock.speed

        def is_settled() -> bool:
            return all(bench.why_missing(name, quantity) for quantity in bench.missing(name))

        if await until(is_settled, timeout_s):  # a first gap may only mean that it is not ready
            again_s = min(period_s, self._config.periods.power_s) / bench.clock.speed
            await until(lambda: not bench.missing(name), min(timeout_s, _SECOND_CHANCE_S + again_s))
        self._finding.values = values = bench.values(name)
        silence = (
            f"silent for {timeout_s:.0f} s; check its power and its address, or raise --timeout"
        )
        missing_for: dict[str, list[Quantity]] = {}
        for quantity in bench.missing(name):
            reason = bench.why_missing(name, quantity) or silence
            missing_for.setdefault(reason, []).append(quantity)
        if len(missing_for) > 1 and not values:
            missing_for.pop(silence, None)  # the driver's reason says more
        for reason, quantities in missing_for.items():
            what = f"no {' or '.join(quantities)}" if values else "unreachable"
            self._finding.problems.append(f"{what}: {reason}")
        return bool(values)

    async def _link_is_up(self) -> bool:
        """For a load that measures nothing, and so sends no reading to wait for."""
        links, name = self._bench.links, self._name
        if await until(lambda: links.failure_of(name), _SECOND_CHANCE_S):
            self._finding.problems.append(f"unreachable: {links.failure_of(name)}")
            return False
        return True

    async def _time_readings(self, quantity: Quantity, armed: bool) -> bool:
        """Wait for two readings that are close enough for the guard. Say whether they came."""
        bench, period_s = self._bench, self._device.period_s
        key = _STALE_AFTER[quantity]
        stale_s: float = getattr(self._config.guard, key)
        samples = bench.history(self._name, quantity)

        def is_timely() -> bool:
            # Readings that come together as the link opens say nothing of the later ones.
            return any(
                later.time_s - earlier.time_s <= stale_s
                for earlier, later in pairwise(samples)
                if later.time_s >= samples[0].time_s + period_s / 2
            )

        needed_s = bench.real_s(stale_s + period_s)
        wait_s = min(needed_s, self._timeout_s or math.inf)
        is_slow = period_s / bench.clock.speed > _LONGEST_UNARMED_PERIOD_S
        if is_slow and not armed and not self._timeout_s:
            wait_s = 0.0
        if await bench.until(is_timely, wait_s):
            return True
        if wait_s < needed_s:
            self._finding.warnings.append(
                f"the check did not wait to see whether its {quantity} comes every {stale_s:g} s, "
                f"as the guard needs; check with --timeout {math.ceil(needed_s)}, or with --arm "
                "and no --timeout"
            )
        else:
            gap = bench.why_missing(self._name, quantity)
            cause = f" ({gap})" if gap else ""
            self._finding.problems.append(
                f"its {quantity} comes less often than every {stale_s:g} s{cause}, so the guard "
                f"would find it stale; make the device report more often, or raise guard.{key}"
            )
        return False

    async def _watch_frequency(self) -> None:
        """A live meter passes with its first small change, which takes a reading or two."""
        samples = self._bench.history(METER, Quantity.FREQUENCY)
        first_hz, frozen_s = samples[0].value, self._config.guard.frequency_frozen_s

        def has_made_a_fine_step() -> bool:
            steps = ((sample.value - first_hz) / _COARSE_STEP_HZ for sample in samples)
            return any(abs(step - round(step)) > 1e-3 for step in steps)

        if await until(has_made_a_fine_step, self._bench.real_s(frozen_s)):
            return
        if all(sample.value == first_hz for sample in samples):
            self._finding.problems.append(
                f"its frequency is frozen, or in steps too coarse for control: it stayed at "
                f"{first_hz:g} Hz for {frozen_s:g} s; check that the profile reads the measured "
                "frequency and that no gateway caches it, or use a finer meter"
            )
        else:
            self._finding.problems.append(
                f"its frequency moves in steps of {_COARSE_STEP_HZ:g} Hz or more, too coarse for "
                "control; use a finer meter"
            )

    async def _ask_driver(self) -> None:
        driver, problems = self._bench.links.driver_of[self._name], self._finding.problems
        try:
            async with asyncio.timeout(_QUESTIONS_S):
                problems += map(mask_secrets, await driver.problems(self._name))
        except TimeoutError:
            problems.append(
                f"it did not answer the questions about its settings in {_QUESTIONS_S:g} s; "
                "check its link, and check again"
            )
        except Exception as error:
            problems.append(f"its settings could not be checked: {describe(error)}")


def _implausible(config: TrialConfig, device: Device, values: dict[str, float]) -> list[str]:
    ranges = {}
    if device.name == METER:
        nominal_hz, range_hz = config.grid.nominal_hz, config.guard.frequency_range_hz
        ranges[Quantity.FREQUENCY] = (nominal_hz - range_hz, nominal_hz + range_hz)
    elif device.role is Role.THERMOMETER:
        ranges[Quantity.TEMPERATURE] = (PLAUSIBLE_C[0], _WARMEST_FRIDGE_C)
    elif device.role is not Role.LOAD:
        ranges[Quantity.POWER] = PLAUSIBLE_W
    problems = []
    for quantity, (low, high) in ranges.items():
        value = values.get(quantity.column)
        if value is not None and not low <= value <= high:
            problems.append(
                f"implausible {quantity.column} of {value:g}, outside {low:g} to {high:g}; "
                f"check {_SUSPECTS[quantity]}"
            )
    return problems

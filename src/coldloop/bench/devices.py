"""A bench's devices with no controller, as `check`, `probe`, `release` and `pair` use them."""

import asyncio
import contextlib
import math
import tempfile
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from coldloop.bench.links import Links, describe, driver_for
from coldloop.bench.state import link_dir, scratch_dir
from coldloop.devices import Address, Clock, Device, Driver, Quantity, Reading
from coldloop.devices.device import trip_cause
from coldloop.site import wire
from coldloop.site.addresses import link_of
from coldloop.site.build import PLAYED, SIMULATED, Site
from coldloop.site.config import TrialConfig
from coldloop.site.preflight import check_speed

_POLL_S = 0.02
_LAB_POLL_S = 0.5
_RETRY_S = 0.3
_PAUSE_GROWTH = 3
"""A plug that answers and fails its ON is tried again after 1 s, 3 s, 9 s and so on."""
_FIRST_READING_S = 3.0
"""How long an ON waits for the first reading of its relay, which may tell of a trip."""
_CAUSE_S = 0.5
"""How long after an open relay's reading its driver may still tell of a trip."""
_EMULATOR_SLACK_S = 3.0
"""Emulators run lab time faster, but their wires and this computer get no faster with it."""


class Sample(NamedTuple):
    time_s: float
    value: float


class Bench:
    """Devices, their drivers, and what each has said."""

    def __init__(
        self, devices: Sequence[Device], clock: Clock, scratch: Mapping[Address, Path] = {}
    ) -> None:
        """`scratch` has a temporary folder for each link whose state is not to be kept."""
        self.devices, self.clock = {device.name: device for device in devices}, clock
        self.latest: dict[tuple[str, Quantity], Reading] = {}
        """The newest reading of each quantity, which may be a gap."""
        self._history: defaultdict[tuple[str, Quantity], list[Sample]] = defaultdict(list)
        self.switchings: list[tuple[float, str]] = []
        """The time and the plug of each confirmed command, and of each closing that was seen."""
        self._trips: dict[str, str] = {}
        self._scratch = scratch
        self.links = Links(devices, clock, self._publish, self._driver)

    def _driver(
        self, devices: Sequence[Device], clock: Clock, publish: Callable[[Reading], None]
    ) -> Driver:
        return driver_for(devices, clock, publish, self.state_dir(devices[0].address))

    def state_dir(self, link: Address) -> Path:
        return self._scratch.get(link_of(link)) or link_dir(link)

    def _publish(self, reading: Reading) -> None:
        if reading.value is not None and not math.isfinite(reading.value):
            reading = reading._replace(value=None, note="not a number")
        key = (reading.device, reading.quantity)
        self.latest[key] = reading
        if reading.value is not None:
            if reading.quantity is Quantity.RELAY:
                self._note_relay(reading)
            self._history[key].append(Sample(reading.time_s, reading.value))

    def _note_relay(self, relay: Reading) -> None:
        """A trip holds until the relay is seen closed. Some plugs tell its cause only once."""
        if relay.value:
            self._trips.pop(relay.device, None)
            earlier = self._history[relay.device, Quantity.RELAY]
            if earlier and not earlier[-1].value:
                self.switchings.append((relay.time_s, relay.device))
        elif (cause := trip_cause(relay.note)) is not None:
            self._trips[relay.device] = cause

    def trip(self, name: str) -> str | None:
        """The cause and the remedy, if the plug's own protection has opened its relay."""
        if name not in self._trips:
            return None
        return (
            f"its plug has tripped ({self._trips[name]}); find the fault in the fridge or its "
            "wiring, and only then run `coldloop release` with --close-tripped"
        )

    def is_open(self, name: str) -> bool:
        return self.value(name, Quantity.RELAY) == 0

    def has_read_relay(self, name: str, since_s: float = -math.inf) -> bool:
        samples = self._history[name, Quantity.RELAY]
        return bool(samples) and samples[-1].time_s >= since_s

    def history(self, name: str, quantity: Quantity) -> Sequence[Sample]:
        """All values so far, oldest first. The sequence grows as more arrive."""
        return self._history[name, quantity]

    def value(self, name: str, quantity: Quantity) -> float | None:
        reading = self.latest.get((name, quantity))
        return reading.value if reading else None

    def values(self, name: str) -> dict[str, float]:
        """By name with unit."""
        values = {quantity.column: self.value(name, quantity) for quantity in Quantity}
        return {column: value for column, value in values.items() if value is not None}

    def missing(self, name: str) -> list[Quantity]:
        quantities = self.links.driver_of[name].quantities(name)
        return sorted(quantity for quantity in quantities if self.value(name, quantity) is None)

    def why_missing(self, name: str, quantity: Quantity) -> str | None:
        """The note of the quantity's gap, or else the link's failure, if there is either."""
        gap = self.latest.get((name, quantity))
        return gap.note if gap and gap.note else self.links.failure_of(name)

    def real_s(self, duration_s: float) -> float:
        """The real time to allow for something that may take this much lab time."""
        slack_s = _EMULATOR_SLACK_S if self.clock.speed > 1 else 0.0
        return duration_s / self.clock.speed + slack_s

    async def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """As `until`, for waits of minutes, which need to look less often."""
        return await until(condition, timeout_s, max(_POLL_S, _LAB_POLL_S / self.clock.speed))

    async def restore(self, name: str, timeout_s: float, close_tripped: bool = False) -> str | None:
        """Keep trying to switch a plug on. Return why that failed, or None.

        A tripped plug is left open, or with `close_tripped` gets one ON.
        """
        failure, pause_s = "no answer", 1.0
        await self._await_relay(name, min(_FIRST_READING_S, timeout_s))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while close_tripped or not self.trip(name):
                    try:
                        await self._switch_on(name)
                        return None
                    except Exception as error:
                        failure = describe(error)
                    if self.links.failure_of(name) or not self.has_read_relay(name):
                        await asyncio.sleep(_RETRY_S)
                        await self._await_relay(name, _FIRST_READING_S)
                    else:  # the ON may have closed the relay for a moment
                        close_tripped = False
                        await until(lambda: self.trip(name), pause_s)
                        pause_s *= _PAUSE_GROWTH
        return self.trip(name) or self.links.failure_of(name) or failure

    async def _await_relay(self, name: str, patience_s: float) -> None:
        """Wait for a relay's first reading, and for the cause if it is open.

        The wait ends once no device has given a first reading for `patience_s`. On a slow link
        the plugs are read one after the other.
        """
        count = -1
        while not self.has_read_relay(name) and len(self.latest) > count:
            count = len(self.latest)
            await until(lambda: self.has_read_relay(name), patience_s)
        if self.is_open(name):
            await until(lambda: self.trip(name), _CAUSE_S)

    async def _switch_on(self, name: str) -> None:
        relay = self.history(name, Quantity.RELAY)
        count = len(relay)
        await self.links.driver_of[name].switch_on(name)
        self.switchings.append((self.clock.now(), name))
        if not any(sample.value for sample in relay[count:]):  # a driver need not report it
            self._publish(Reading(self.clock.now(), name, Quantity.RELAY, 1.0))

    async def set_power(self, name: str, power_w: float, timeout_s: float) -> str | None:
        """Keep trying to move a load's set-point. Return why that failed, or None."""
        failure = "no answer"
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while True:
                    try:
                        await self.links.driver_of[name].set_power(name, power_w)
                        return None
                    except Exception as error:
                        failure = describe(error)
                    await asyncio.sleep(_RETRY_S)
        return self.links.failure_of(name) or failure


async def until(condition: Callable[[], object], timeout_s: float, poll_s: float = _POLL_S) -> bool:
    """Wait for a condition for at most this much real time, and say whether it came."""
    deadline_s = asyncio.get_running_loop().time() + timeout_s
    while not condition() and asyncio.get_running_loop().time() < deadline_s:
        await asyncio.sleep(poll_s)
    return bool(condition())


@contextlib.asynccontextmanager
async def open_bench(config: TrialConfig, site: Site) -> AsyncIterator[Bench]:
    """The site's real devices, its models, and its [lab.wire] on emulators. No link runs yet."""
    check_speed(config, site.real)
    clock = Clock(config.speed or 1)
    site.lab.now = clock.now
    with tempfile.TemporaryDirectory() as scratch:
        emulators = wire.make_emulators(site, clock, Path(scratch))
        async with wire.serving(site.devices, emulators) as devices:
            reached = [device for device in devices if device.address not in (SIMULATED, PLAYED)]
            real = {device.name for device in site.real}
            folders = {
                link_of(device.address): scratch_dir(device.address, Path(scratch))
                for device in reached
                if device.name not in real
            }
            yield Bench(reached, clock, folders)

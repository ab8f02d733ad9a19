"""One driver for each link, kept running."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from pathlib import Path

from coldloop import plugins
from coldloop.devices import Clock, Device, Driver, Reading
from coldloop.errors import ColdloopError, DeviceError, InputError
from coldloop.masking import mask_secrets
from coldloop.site.addresses import by_link

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.2, 5.0
_CLOSE_S = 10.0

MakeDriver = Callable[[Sequence[Device], Clock, Callable[[Reading], None]], Driver]


def driver_for(
    devices: Sequence[Device], clock: Clock, publish: Callable[[Reading], None], state_dir: Path
) -> Driver:
    """Build the driver that the scheme of the devices' addresses names."""
    kind: type[Driver] = plugins.load("drivers", devices[0].address.scheme)
    return kind(devices, clock, publish, state_dir)


def describe(error: BaseException) -> str:
    """Our own errors say what happened; of any other, the kind matters too."""
    return str(error) if isinstance(error, ColdloopError) else mask_secrets(repr(error))


class Links:
    """The drivers of some devices. Building it checks every address and profile, with no I/O."""

    def __init__(
        self,
        devices: Iterable[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        make_driver: MakeDriver,
    ) -> None:
        self.publish = publish
        """Takes every reading."""
        self.driver_of: dict[str, Driver] = {}
        self.failures: dict[str, str] = {}
        """Why each link last failed, until one of its devices gives a value again."""
        self.model_error: Exception | None = None
        """A bug in a model's `run`. Unlike a failed link, it would not pass with time."""
        self._clock, self._make_driver = clock, make_driver
        self._drivers: dict[str, Driver] = {}
        self._link_of: dict[str, str] = {}
        self.add(devices)

    def add(self, devices: Iterable[Device]) -> None:
        """Build the drivers of devices on further links, before any link runs."""
        problems = []
        for group in by_link(devices):
            link = group[0].address.link
            self._link_of |= {device.name: link for device in group}
            try:
                driver = self._drivers[link] = self._make_driver(group, self._clock, self._take)
            except InputError as error:
                problems.append(str(error) if link in str(error) else f"{link}: {error}")
            else:
                self.driver_of |= dict.fromkeys(driver.devices, driver)
        if problems:
            raise InputError("\n".join(problems))

    @property
    def drivers(self) -> list[Driver]:
        return list(self._drivers.values())

    def failure_of(self, name: str) -> str | None:
        """Why this device's link is down, if it is."""
        return self.failures.get(self._link_of.get(name, ""))

    def _take(self, reading: Reading) -> None:
        if self.failures and reading.value is not None:
            self.failures.pop(self._link_of.get(reading.device, ""), None)
        self.publish(reading)

    @contextlib.asynccontextmanager
    async def running(
        self, on_failure: Callable[[str], None] = lambda text: None
    ) -> AsyncIterator[None]:
        """`on_failure` hears of each failure, unless it repeats the one just before."""
        tasks = [asyncio.create_task(self._supervise(link, on_failure)) for link in self._drivers]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            if tasks:
                await asyncio.wait(tasks, timeout=_CLOSE_S)

    async def _supervise(self, link: str, on_failure: Callable[[str], None]) -> None:
        loop, pause_s = asyncio.get_running_loop(), _FIRST_PAUSE_S
        last_failure = None
        while True:
            began_s, failure = loop.time(), "the driver ended"
            try:
                await self._drivers[link].run()
            except Exception as error:  # a driver's bug must not end the control of other links
                failure = describe(error)
                if self._drivers[link].is_model and not isinstance(error, DeviceError):
                    self.model_error = self.model_error or error
            if (task := asyncio.current_task()) and task.cancelling():
                return
            had_recovered = loop.time() - began_s > 6 * _LONGEST_PAUSE_S
            if had_recovered or failure != last_failure:
                on_failure(mask_secrets(f"{link}: {failure}"))
            self.failures[link] = last_failure = failure
            pause_s = _FIRST_PAUSE_S if had_recovered else min(2 * pause_s, _LONGEST_PAUSE_S)
            await asyncio.sleep(pause_s)

"""Commands on their way to the drivers: one at a time for each device, and each one recorded."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping

from coldloop.bench.links import describe
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import CONFIRMED, FAILED, NOT_SENT
from coldloop.devices import Clock, Driver, Quantity, Reading
from coldloop.errors import DeviceError
from coldloop.records.recorder import Recorder

SUPERSEDED = "superseded"
NOT_ARMED = "not armed"


class Dispatcher:
    """A plug's answer goes back to the controller as a relay reading, so that it replays."""

    def __init__(
        self,
        drivers: Mapping[str, Driver],
        clock: Clock,
        limits: GuardSettings,
        recorder: Recorder,
        publish: Callable[[Reading], None],
        unarmed: Collection[str],
        ids: Iterator[int],
    ) -> None:
        """`ids` numbers the commands, through all the stages of a trial."""
        self.sent_w: dict[str, float] = {}
        self.confirmed_w: dict[str, float] = {}
        """The set-point of each load whose latest command was confirmed."""
        self.failures: dict[str, str] = {}
        """Why its latest command failed, for each device whose latest command did."""
        self._drivers, self._clock, self._limits = drivers, clock, limits
        self._recorder, self._publish, self._unarmed = recorder, publish, unarmed
        self._ids = ids
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._reports: dict[str, asyncio.Event] = {}

    def heard(self, device: str) -> None:
        """A device has just reported its power."""
        if event := self._reports.pop(device, None):
            event.set()

    def switch(
        self, plug: str, on: bool, lease_s: float = 0.0, after_report_of: str | None = None
    ) -> None:
        """Takes the place of the plug's command under way. `lease_s` is for an OFF."""
        driver = self._drivers.get(plug)

        async def send() -> None:
            if driver is None:  # a real plug, while simulated fridges are fast-forwarded
                raise DeviceError("its link is not open yet")
            if after_report_of:
                meter = self._drivers[after_report_of]
                await meter.wait_for_power_report(after_report_of, self._next_report)
            await (driver.switch_on(plug) if on else driver.switch_off(plug, lease_s))

        def answer(confirmed: bool) -> None:
            value, note = (
                (float(on), CONFIRMED) if confirmed else (None, FAILED if driver else NOT_SENT)
            )
            self._publish(Reading(self._clock.now(), plug, Quantity.RELAY, value, note))

        self._start(plug, "on" if on else "off", None if on else lease_s, send, answer)

    def set_power(self, load: str, power_w: float) -> None:
        """Passed over while the last one is under way: the next cycle brings a newer one."""

        def answer(confirmed: bool) -> None:
            self.confirmed_w.pop(load, None)
            if confirmed:
                self.confirmed_w[load] = power_w

        if load not in self._tasks:
            send = self._drivers[load].set_power
            self.sent_w[load] = power_w
            self._start(load, "set", power_w, lambda: send(load, power_w), answer)

    async def close(self) -> None:
        tasks = list(self._tasks.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _next_report(self, device: str) -> None:
        await self._reports.setdefault(device, asyncio.Event()).wait()

    def _start(
        self,
        device: str,
        command: str,
        value: float | None,
        send: Callable[[], Awaitable[None]],
        answer: Callable[[bool], None],
    ) -> None:
        number, time_s = next(self._ids), self._clock.now()
        self._recorder.add("commands", (number, time_s, device, command, value))
        if device in self._unarmed:
            self._recorder.add("outcomes", (number, time_s, NOT_ARMED, ""))
            return
        if earlier := self._tasks.get(device):
            earlier.cancel()
        timeout_s = self._limits.command_timeout_s
        deadline = asyncio.get_running_loop().time() + timeout_s / self._clock.speed

        async def carry_out() -> None:
            outcome, detail = SUPERSEDED, ""
            try:
                async with asyncio.timeout_at(deadline):
                    if earlier:
                        await asyncio.wait([earlier])
                    if self._clock.now() > time_s + timeout_s:  # the process was paused
                        raise TimeoutError
                    await send()
                outcome = CONFIRMED
            except TimeoutError:
                outcome, detail = FAILED, f"not confirmed in {timeout_s:g} s"
            except Exception as error:
                outcome, detail = FAILED, describe(error)
            finally:
                self._recorder.add("outcomes", (number, self._clock.now(), outcome, detail))
            if self._tasks[device] is asyncio.current_task():
                del self._tasks[device]
                if outcome == CONFIRMED:
                    self.failures.pop(device, None)
                else:
                    self.failures[device] = detail
                answer(outcome == CONFIRMED)

        self._tasks[device] = asyncio.create_task(carry_out())

"""Develco's safe mode: a stored setting that returns the relay to one state after some minutes."""

from typing import NamedTuple

from coldloop.errors import DeviceError
from coldloop_drivers.trip import Trip
from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.backlog import CongestionError, NoAnswerError
from coldloop_drivers.zigbee.ids import DEVELCO, SAFE_MINUTES, SAFE_STATE, OnOff
from coldloop_drivers.zigbee.node import Node
from coldloop_drivers.zigbee.switching import RelayState, Switcher, read_until

MAX_MINUTES = 254


class SafeMode(NamedTuple):
    returns_on: bool
    minutes: int
    """0 if it is not in use."""

    @property
    def forces_off(self) -> bool:
        return self.minutes > 0 and not self.returns_on


class DevelcoSwitcher(Switcher):
    def __init__(self, plug: Node, trip: Trip) -> None:
        super().__init__(plug, trip)
        self._shows_safe_mode: bool | None = None
        """None until the plug has been asked."""

    async def _timer_problems(self, state: RelayState) -> list[str]:
        mode = await self._read_safe_mode()
        if mode and mode.forces_off:
            return [
                f"its safe mode switches the fridge off {mode.minutes} min after each ON; "
                "run `coldloop release`, which sets it to switch on instead"
            ]
        return await super()._timer_problems(state)

    async def _take_power(self, lease_s: float, was_on: bool) -> None:
        minutes = min(int(lease_s // 60), MAX_MINUTES)
        if minutes < 1:
            raise DeviceError("its timer cannot run for less than a minute")
        await self._set_safe_mode(minutes)
        # Each Off restarts the timer. An open relay does not show that a renewal has arrived.
        await self._move_relay(OnOff.OFF, needs_answer=not was_on)

    async def _give_power(self) -> None:
        await self._move_relay(OnOff.ON)
        mode = await self._read_safe_mode()
        if mode and mode.forces_off:
            await self._set_safe_mode(mode.minutes)
            await self._move_relay(OnOff.ON)  # to end the timer that the first On started

    async def _set_safe_mode(self, minutes: int) -> None:
        """Under Develco's maker code, On means "close the relay this long after each Off"."""
        wanted = SafeMode(returns_on=True, minutes=minutes)
        try:
            await self._send(OnOff.ON, bytes([minutes]), maker=DEVELCO)
        except NoAnswerError:
            if await self._read_safe_mode() != wanted:
                raise
            return
        allowed = (wanted, None)
        if await read_until(self._read_safe_mode, lambda mode: mode in allowed) not in allowed:
            raise DeviceError("it accepted its timer, but its safe mode reads back otherwise")

    async def _read_safe_mode(self) -> SafeMode | None:
        """None for firmware that refuses or ignores the question."""
        if self._shows_safe_mode is False:
            return None
        values: zcl.Values = {}
        try:
            values = await self._read([SAFE_MINUTES, SAFE_STATE], maker=DEVELCO)
        except CongestionError:
            raise
        except NoAnswerError:
            if self._shows_safe_mode:
                raise
            await self._read_state(may_repeat=False)  # raises if it is silent to everything
        state = zcl.number(values, SAFE_STATE)
        self._shows_safe_mode = state is not None and SAFE_MINUTES.id in values
        if not self._shows_safe_mode:
            return None
        return SafeMode(returns_on=state == 1, minutes=zcl.number(values, SAFE_MINUTES) or 0)
